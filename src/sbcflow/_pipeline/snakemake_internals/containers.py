"""Lets `--containerize` write a recipe for rules whose environment depends on the job."""

import base64
from pathlib import Path
from typing import Any


def allow_containerize(workflow: Any) -> None:
    containerize, build_dag = workflow.containerize, workflow._build_dag

    def building_dag() -> None:
        build_dag()
        # Snakemake refuses such a rule if it has no job, lest a checkpoint give it one. Any that
        # ours adds runs in the environment of a job that is there already.
        used = {job.rule for job in workflow.dag.jobs}
        for rule in workflow.rules:
            if rule not in used and _is_ours(rule.conda_env):
                rule.conda_env = None

    def containerizing(**options: Any) -> None:
        from snakemake.deployment.containerize import ApptainerFormat, DockerFormat
        from snakemake.settings.types import DeploymentMethod

        settings = workflow.deployment_settings
        settings.deployment_method = {*settings.deployment_method, DeploymentMethod.CONDA}
        workflow._build_dag = building_dag
        ApptainerFormat.copy_file = DockerFormat.copy_file = _write_out
        _spare_conda()
        containerize(**options)

    workflow.containerize = containerizing


def _spare_conda() -> None:
    """Snakemake calls conda only to name any file of pins. Who wants a container may have none."""
    from snakemake.deployment.conda import Env

    usual = vars(Env)["pin_file"]

    def pin_file(environment: Any) -> Any:
        file = Path(environment.file.get_path_or_uri(secret_free=True))
        return usual.__get__(environment, Env) if any(file.parent.glob("*.pin.txt")) else None

    Env.pin_file = property(pin_file)


def _is_ours(environment: object) -> bool:
    return callable(environment) and getattr(environment, "__module__", "").startswith("sbcflow.")


def _write_out(recipe: Any, source: str, target: Path) -> None:
    """A file of an installed package lies outside the folder from which Docker may copy."""
    content = base64.b64encode(Path(source).read_bytes()).decode()
    recipe.run_command(f"echo {content} | base64 --decode > {target}")
