"""Builds the plan from what Snakemake was given, and hands its tasks to the rules."""

import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from sbcflow._config.load import load_config
from sbcflow._engines.registry import ENGINES, load_engine
from sbcflow._errors import InputError, SbcflowError, as_shown
from sbcflow._plan.fingerprints import cached_file_digest
from sbcflow._plan.plan import Plan, Task
from sbcflow._resources import ROOT
from sbcflow._store import layout
from sbcflow._types import Settings

# A scheduler may allow thousands of jobs; that many automatic batches would each last a moment.
_MOST_CLUSTER_WORKERS, _MOST_LOCAL_WORKERS = 20, 128


@contextmanager
def refusing() -> Iterator[None]:
    """End the process with a message; Snakemake would wrap an exception in a traceback."""
    try:
        yield
    except (SbcflowError, OSError) as error:
        shown = as_shown(error)
        # The real stream, since the `sbcflow` command sends Snakemake's own output to a log.
        print(f"Error: {shown}", file=sys.__stderr__)
        sys.exit(shown.exit_status)


def uses_conda(workflow: Any) -> bool:
    return any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)


def make_plan(workflow: Any, config: Mapping[str, Any]) -> Plan:
    with refusing():
        if workflow.modifier.is_main_snakefile():
            # Read again, since Snakemake's merge loses each path's origin and duplicate keys.
            given = workflow.config_settings
            resolved = load_config(given.configfiles, given.config, paper_by_default=True).resolved
        else:
            resolved = load_config((), config, paper_by_default=True).resolved
        in_conda = uses_conda(workflow)
        if workflow.is_main_process and not in_conda:
            _require_engines(resolved)
        return Plan(resolved, _conda_id if in_conda else _installed_id, _workers(workflow))


def job_order(plan: Plan, task: Task, inputs: Any, outputs: Any) -> str:
    """What a step reads on its standard input."""
    return json.dumps(
        {
            "label": task.label,
            "settings": task.settings,
            "inputs": {
                name: [str(inputs[name])] if isinstance(inputs[name], str) else list(inputs[name])
                for name, paths in (task.cached | task.inputs).items()
                if paths
            },
            "outputs": dict(outputs.items()),
            "sources": task.sources,
            "problems": plan.path(layout.PROBLEMS),
        }
    )


def _require_engines(config: Settings) -> None:
    compiling: dict[str, bool] = {}
    for experiment in config["experiments"].values():
        for role, program in (("simulator_engine", "simulator"), ("fit_engine", "model")):
            engine, source = experiment[role], experiment.get(program, "")
            compiling[engine] = compiling.get(engine, False) or source.endswith(".stan")
    problems = [
        f"The engine {engine} cannot run: {problem}"
        for engine, compiles in compiling.items()
        if (problem := load_engine(engine).problem(compiles))
    ]
    if problems:
        raise InputError("\n".join(problems))


@cache
def _installed_id(engine: str) -> Any:
    return load_engine(engine).versions()


def _conda_id(engine: str) -> Any:
    return cached_file_digest(ROOT / "envs" / f"{ENGINES[engine].environment}.yaml")


def _workers(workflow: Any) -> int:
    cores, jobs = workflow.resource_settings.cores, workflow.resource_settings.nodes
    if jobs and (not cores or cores > _MOST_LOCAL_WORKERS):
        return int(min(jobs, _MOST_CLUSTER_WORKERS))
    return int(min(cores or 1, _MOST_LOCAL_WORKERS))
