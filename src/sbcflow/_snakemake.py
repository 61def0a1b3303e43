"""Every use of Snakemake's internals, which its releases are free to change.

pyproject.toml allows only releases with which tests/test_snakemake.py has passed.
"""

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbcflow._errors import InputError


@dataclass(frozen=True)
class PlannedJob:
    rule: str
    # Those that are one file each.
    inputs: Mapping[str, Path]
    outputs: Mapping[str, Path]
    needed: bool
    forced: bool


class Workflow:
    """Wraps the `workflow` of a Snakefile."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # Taken now, since it is another one once the module's Snakefile has been read.
        self._modifier = workflow.modifier

    @property
    def is_module(self) -> bool:
        return not self._modifier.is_main_snakefile()

    @property
    def is_main_process(self) -> bool:
        """False in a cluster job, which reads the Snakefile again."""
        return bool(self._workflow.is_main_process)

    @property
    def given_config(self) -> tuple[Sequence[Path], Mapping[str, Any]]:
        """The files and the settings of the command line, before Snakemake merges them."""
        return self._workflow.config_settings.configfiles, self._workflow.config_settings.config

    @property
    def uses_conda(self) -> bool:
        return any(m.name == "CONDA" for m in self._workflow.deployment_settings.deployment_method)

    @property
    def cores_and_jobs(self) -> tuple[int | None, int | None]:
        return self._workflow.resource_settings.cores, self._workflow.resource_settings.nodes

    @property
    def has_executed(self) -> bool:
        """False after a dry run, --dag, --report and the like."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def on_disk(self, path: str) -> Path:
        """Where a rule's path leads, given any `prefix` of the module."""
        modified = self._modifier.path_modifier.replace_prefix(f"{path}/")
        return Path(os.path.normpath(Path(modified).absolute()))

    def lift_default_rate_limit(self) -> None:
        """Each job that ends under a limit adds a timer that wakes the scheduler for good.

        That took a tenth of a run's CPU time, and local jobs never come near the default limit.
        """
        limiter = self._workflow.scheduler.job_rate_limiter
        is_default = limiter and (limiter.max_jobs, limiter.timespan) == (100, 1)
        if is_default and self._workflow.local_exec:
            self._workflow.scheduler.job_rate_limiter = None

    def jobs(self) -> Iterator[PlannedJob]:
        dag = self._workflow.dag
        for job in dag.jobs:
            yield PlannedJob(
                job.rule.name,
                {name: Path(path) for name, path in job.input.items() if isinstance(path, str)},
                {name: Path(path) for name, path in job.output.items()},
                dag.needrun(job),
                job.rule in dag.forcerules or not dag.forcefiles.isdisjoint(job.output),
            )


class CommandLine:
    """Snakemake's own command, to be run in this process."""

    def __init__(self, arguments: Sequence[str]) -> None:
        from snakemake.cli import parse_args

        messages = io.StringIO()
        try:
            with redirect_stderr(messages):
                self._parser, self._parsed = parse_args(list(arguments))
        except SystemExit as exit:
            if not exit.code:
                raise
            raise InputError(f"After --: {messages.getvalue().strip().splitlines()[-1]}") from None

    @property
    def is_dry_run(self) -> bool:
        return bool(self._parsed.dryrun or self._parsed.executor == "dryrun")

    def run(self) -> bool:
        from snakemake.cli import args_to_api

        with chdir(Path.cwd()):
            return bool(args_to_api(self._parsed, self._parser))
