"""What the rules need to know of the Snakemake that reads them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

from sbcflow._pipeline.snakemake_internals.containers import allow_containerize
from sbcflow._pipeline.snakemake_internals.scheduler import Scheduler, members_of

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
        allow_containerize(workflow)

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
        are_unset = all(getattr(self._workflow, name).__name__ == "<lambda>" for name in hooks)
        if self.deployed_config and are_unset:
            for name, hook in hooks.items():
                setattr(self._workflow, name, lambda log, hook=hook: hook())

    def free_rule_names(self, names: Iterable[str]) -> list[str]:
        """None in a module of a larger workflow, whose later rules may have those names."""
        if self.is_module and not self.deployed_config:
            return []
        # The outer Snakefile adds `default` after these.
        return [name for name in names if name != "default" and not self._workflow.is_rule(name)]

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
        return self._deploys_by("CONDA")

    @property
    def uses_apptainer(self) -> bool:
        return self._deploys_by("APPTAINER")

    @property
    def cores(self) -> int | None:
        cores: int | None = self._workflow.resource_settings.cores
        return cores

    @property
    def cluster_jobs(self) -> int | None:
        """How many may be queued at once; None for a local run. Known once the DAG is built."""
        workflow = self._workflow
        if workflow.executor_plugin is None or workflow.touch or not self.is_main_process:
            return None
        is_remote = workflow.non_local_exec
        if workflow.dryrun:
            # It replaces the executor, but not this setting, which every remote one turns on.
            is_remote = workflow.execution_settings.use_threads
        jobs: int | None = workflow.resource_settings.nodes
        return jobs if is_remote else None

    @property
    def stops_short(self) -> bool:
        """Whether --until or --omit-from drops the jobs that would ask for batches anew."""
        return bool(self._workflow.dag_settings.until or self._workflow.dag_settings.omit_from)

    @property
    def keeps_going(self) -> bool:
        return bool(self._workflow.execution_settings.keep_going)

    @cached_property
    def submitted_wildcards(self) -> list[Mapping[str, str]]:
        """In a cluster job: those of each job that it is to run."""
        return [dict(target.wildcards_dict) for target in self._workflow.dag_settings.target_jobs]

    @cached_property
    def scheduler(self) -> Scheduler:
        return Scheduler(self._workflow, holds=self.runs_jobs)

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
            if self.runs_jobs:
                for job in jobs:
                    for member in members_of(job):
                        prepare(self._planned(member))
            register_running(jobs)

        dag.register_running = registering

    def _deploys_by(self, method: str) -> bool:
        return any(m.name == method for m in self._workflow.deployment_settings.deployment_method)

    def _planned(self, job: Any) -> PlannedJob:
        dag = self._workflow.dag
        is_forced = job.rule in dag.forcerules and job not in dag.omitforce
        is_forced = is_forced or not dag.forcefiles.isdisjoint(job.output)
        return PlannedJob(list(map(str, job.output)), dag.needrun(job), is_forced)


def as_ancient(path: str) -> Any:
    from snakemake.io import ancient

    return ancient(path)
