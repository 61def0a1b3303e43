"""Steers Snakemake's scheduler: which jobs wait, which share a submission, and which stay here.

Its own `group:` would not do. That joins only jobs that are connected, asks for the sum of their
cores and memory though the Slurm plugin runs them one at a time, and rules out `localrule`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

# Snakemake makes these from `mem_mb` and `disk_mb`, or on the node.
_NOT_OF_THE_PLACE = ("mem", "disk", "tmpdir")


@dataclass(eq=False)
class OpenJob:
    """One that must run, and has not finished."""

    outputs: Sequence[str]
    has_started: bool
    is_checkpoint: bool
    # As its rule, or the command line, says.
    is_local: bool
    has_group: bool
    has_own_resources: bool
    _job: Any
    # The open jobs that make its inputs.
    needs: list["OpenJob"] = field(default_factory=list)

    @property
    def place(self) -> tuple[tuple[str, str], ...]:
        """Its partition, its account and the like."""
        named = self._job.resources.items()
        texts = ((name, value) for name, value in named if type(value) is str)
        return tuple(sorted(each for each in texts if each[0] not in _NOT_OF_THE_PLACE))


@dataclass(frozen=True)
class Submission:
    name: str
    # In an order in which they can run.
    jobs: Sequence[OpenJob]
    # What they need together, at each attempt.
    minutes: Callable[[int], int]

    @property
    def rules(self) -> list[str]:
        return list(dict.fromkeys(job._job.rule.name for job in self.jobs))

    def resources(self, attempt: int = 1) -> dict[str, Any]:
        """The most that any one job asks for, and time for them all."""
        each = [dict(job._job.resources.items()) for job in self.jobs]
        merged: dict[str, Any] = {}
        for own in sorted(each, key=lambda own: _number(own.get("mem_mb"))):
            for name, value in own.items():
                if not isinstance(merged.get(name), int) or _number(value) > merged[name]:
                    merged[name] = value
        if len(self.jobs) > 1:
            merged["runtime"] = max(_number(merged.get("runtime")), self.minutes(attempt))
        return merged


@dataclass
class Arrangement:
    # Not to be started, until a later arrangement says otherwise.
    held: list[OpenJob]
    # To run where Snakemake itself does.
    local: list[OpenJob] = field(default_factory=list)
    submissions: list[Submission] = field(default_factory=list)


class Scheduler:
    def __init__(self, workflow: Any, holds: bool) -> None:
        """Unless it `holds` jobs back, all run in turn, as a dry run needs."""
        self._workflow, self._dag, self._holds = workflow, workflow.dag, holds
        self._held: set[Any] = set()
        self._local: set[Any] = set()
        self._groups: dict[Any, Any] = {}

    def arrange_with(
        self,
        arrange: Callable[[Sequence[OpenJob]], Arrangement],
        on_failure: Callable[[Sequence[str]], None],
    ) -> None:
        """`arrange` is asked at the start, and after each checkpoint.

        `on_failure` hears of the outputs of a submission that failed, before they are deleted.
        """
        update_groups, is_ready = self._dag.update_groups, self._dag._ready

        def arranging() -> None:
            started = self._started()
            running = {job: group for job, group in self._groups.items() if job in started}
            self._undo(started)
            arrangement = arrange(self._open_jobs(started))
            self._held = {each._job for each in arrangement.held} if self._holds else set()
            for job in self._held:
                if job.group:
                    # Or it would hold back the rest of a group that the user has made.
                    job.group = f"{job.group}-{job.jobid}"
            update_groups()
            self._local |= {each._job for each in arrangement.local}
            for job in self._local:
                job.__class__ = _local_job_class()
            self._groups = running | self._grouped(arrangement.submissions, on_failure)
            for job, group in self._groups.items():
                job.group = group.groupid
            self._dag._group |= self._groups
            self._restore_retries()

        self._dag.update_groups = arranging
        self._dag._ready = lambda job: job not in self._held and is_ready(job)

    def after_dry_run(self, tell: Callable[[], None]) -> None:
        """It replaces any that was given before."""

        def telling() -> None:
            type(self._dag).print_reasons(self._dag)
            tell()

        self._dag.print_reasons = telling

    def on_last_failure(self, note: Callable[[bool, str], None]) -> None:
        """Of a cluster job: whether it had been accepted, and what the executor says of it."""
        executor = self._workflow.scheduler._executor
        report = executor.report_job_error

        def reporting(submitted: Any, msg: str | None = None, **details: Any) -> None:
            if submitted.job.attempt > submitted.job.restart_times:
                note(submitted.external_jobid is not None, msg or "")
            report(submitted, msg, **details)

        executor.report_job_error = reporting

    @property
    def outputs_in_making(self) -> list[str]:
        return [str(path) for job in self._started() for path in job.output]

    def _started(self) -> set[Any]:
        return {job for each in self._dag._running for job in members_of(each)}

    def _restore_retries(self) -> None:
        """After a checkpoint, Snakemake forgets any job that waits for its next attempt."""
        if self._dag._running:
            scheduler = self._workflow.scheduler
            self._dag._ready_jobs |= self._dag._running - scheduler.running - scheduler.failed

    def _undo(self, started: set[Any]) -> None:
        from snakemake.jobs import Job

        for job in (*self._groups, *self._held):
            job.group = None
        for job in self._local - started:
            job.__class__ = Job
        self._local &= started

    def _open_jobs(self, started: set[Any]) -> list[OpenJob]:
        """Each comes before those that it needs."""
        dag, resources = self._dag, self._workflow.resource_settings._parsed_overwrite_resources
        jobs: dict[Any, OpenJob] = {}
        for layer in dag.toposorted(set(dag.needrun_jobs())):
            for job in sorted(layer, key=lambda job: list(map(str, job.output))):
                jobs[job] = OpenJob(
                    outputs=list(map(str, job.output)),
                    has_started=job in started,
                    is_checkpoint=job.is_checkpoint,
                    is_local=job.rule.norun or job.rule.name in self._workflow._localrules,
                    has_group=job.group is not None,
                    has_own_resources=job.rule.name in resources,
                    _job=job,
                    needs=[jobs[need] for need in dag.dependencies[job] if need in jobs],
                )
        return list(jobs.values())[::-1]

    def _grouped(
        self, submissions: Iterable[Submission], on_failure: Callable[[Sequence[str]], None]
    ) -> dict[Any, Any]:
        groups: dict[Any, Any] = {}
        for submission in submissions:
            if len(submission.jobs) == 1:
                continue
            members = frozenset(each._job for each in submission.jobs)
            group = _group_class()(submission.name, members, self._workflow.global_resources)
            group.submission, group.on_failure = submission, on_failure
            group.finalize()
            groups |= dict.fromkeys(members, group)
        return groups


def members_of(job: Any) -> Iterable[Any]:
    return job.jobs if job.is_group() else [job]


def _number(value: object) -> int:
    return value if isinstance(value, int) else 0


@cache
def _local_job_class() -> type:
    from snakemake.jobs import Job

    class LocalJob(Job):  # type: ignore[misc]
        __slots__ = ()
        is_local = True

    return LocalJob


@cache
def _group_class() -> type:
    from snakemake.iocontainers import ResourceList
    from snakemake.jobs import GroupJob

    class JobsInTurn(GroupJob):  # type: ignore[misc]
        submission: Submission
        on_failure: Callable[[Sequence[str]], None]

        @property
        def resources(self) -> Any:
            return ResourceList(fromdict=self.submission.resources(self.attempt))

        async def postprocess(self, error: bool = False, **options: Any) -> None:
            if error:
                self.on_failure([path for job in self.submission.jobs for path in job.outputs])
            await super().postprocess(error=error, **options)

    return JobsInTurn
