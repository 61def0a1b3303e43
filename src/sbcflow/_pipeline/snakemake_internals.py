"""Every use of Snakemake's internals, which its releases are free to change.

pyproject.toml allows only releases with which tests/test_snakemake.py has passed.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

from sbcflow._errors import InputError

Hook = Callable[[], None]


@dataclass(frozen=True)
class PlannedJob:
    outputs: Sequence[str]
    needed: bool
    forced: bool


class Workflow:
    """Wraps the `workflow` of a Snakefile."""

    def __init__(self, workflow: Any, is_guest: bool = False) -> None:
        """A guest is never taken for the whole of its parent's workflow."""
        self._workflow, self._is_guest = workflow, is_guest
        self._rules = workflow.current_basedir
        # Taken now, since it is another one once the module's Snakefile has been read.
        self._modifier = workflow.modifier

    @property
    def is_module(self) -> bool:
        return not self._modifier.is_main_snakefile()

    @cached_property
    def deployed_config(self) -> Sequence[Path]:
        """The files of a parent that hands on its `configfile` as it is, as snakedeploy's does."""
        from snakemake.common.configfile import load_configfile
        from snakemake.utils import update_config

        parent = self._modifier.parent_modifier
        if self._is_guest or not self.is_module or not parent.is_main_snakefile():
            return []
        files = self._workflow.configfiles[len(self.given_config[0]) :]
        merged: dict[str, Any] = {}
        for content in (
            *map(load_configfile, files),
            self._workflow.config_settings.overwrite_config,
        ):
            update_config(merged, content or {})
        return list(map(Path, files)) if merged == self._modifier.globals["config"] else []

    def adopt(self, start: Hook, succeed: Hook, fail: Hook) -> None:
        """Snakemake drops a module's hooks, but a deployed workflow has no others."""
        hooks = {"_onstart": start, "_onsuccess": succeed, "_onerror": fail}
        unset = (getattr(self._workflow, name).__name__ == "<lambda>" for name in hooks)
        for name, hook in hooks.items() if self.deployed_config and all(unset) else ():
            setattr(self._workflow, name, lambda log, hook=hook: hook())

    def has_rules_of(self, folder: Path) -> bool:
        """Whether the rules that are being read, perhaps from a URL, are those in `folder`."""
        if Path(str(self._rules)).resolve() == folder:
            return True
        cache = self._workflow.sourcecache
        for file in folder.glob("*.smk"):
            if not cache.exists(source := self._rules.join(file.name)):
                return False
            with cache.open(source) as theirs:
                if theirs.read().split() != file.read_text(encoding="utf-8").split():
                    return False
        return True

    @contextmanager
    def diverting_log(self, stream: TextIO, other: TextIO) -> Iterator[None]:
        """Its handlers keep the stream that they were made with."""
        handlers = self._workflow.logger_manager.logger.handlers
        diverted = [each for each in handlers if getattr(each, "stream", None) is stream]
        for handler in diverted:
            handler.setStream(other)
        try:
            yield
        finally:
            for handler in diverted:
                handler.setStream(stream)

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
    def runs_jobs(self) -> bool:
        """False for a dry run, --touch, --dag, --report and the like."""
        workflow = self._workflow
        return workflow.executor_plugin is not None and not (workflow.dryrun or workflow.touch)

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

    def jobs(self) -> list[PlannedJob]:
        return list(map(self._planned, self._workflow.dag.jobs))

    @property
    def forced_rules(self) -> set[str]:
        return {rule.name for rule in self._workflow.dag.forcerules}

    def force(self, output: str) -> None:
        """Has the job that makes it run, whatever the dates of its files."""
        self._workflow.dag.forcefiles.add(self._modifier.path_modifier.replace_prefix(output))

    def before_each_job(self, prepare: Callable[[PlannedJob], None]) -> None:
        """Before its outputs are deleted. No hook hears of the jobs behind a checkpoint."""
        dag = self._workflow.dag
        register_running = dag.register_running

        def registering(jobs: Any) -> None:
            for job in jobs if self.runs_jobs else ():
                for member in job.jobs if job.is_group() else [job]:
                    prepare(self._planned(member))
            register_running(jobs)

        dag.register_running = registering

    def _planned(self, job: Any) -> PlannedJob:
        dag = self._workflow.dag
        is_forced = job.rule in dag.forcerules and job not in dag.omitforce
        is_forced = is_forced or not dag.forcefiles.isdisjoint(job.output)
        return PlannedJob(list(map(str, job.output)), dag.needrun(job), is_forced)


def as_ancient(paths: Sequence[str]) -> Any:
    from snakemake.io import ancient

    return ancient(list(paths))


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
