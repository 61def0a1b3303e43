"""What happens around a run in Snakemake's main process: the lock, progress and the outcome."""

import atexit
import signal
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from sbcflow._cache import latest_run
from sbcflow._cache.lock import claim_folder
from sbcflow._cli.console.cluster import job_failure, submissions_text
from sbcflow._cli.console.display import print_now
from sbcflow._cli.console.reporter import Reporter
from sbcflow._pipeline.node import Node
from sbcflow._pipeline.retrying import reopen_failed
from sbcflow._pipeline.rules import Bridge, refusing
from sbcflow._pipeline.snakemake_internals.scheduler import Arrangement
from sbcflow._pipeline.submissions import Nodes
from sbcflow._resources import SCRIPTS
from sbcflow._results.result_types import Summary
from sbcflow._specs import Spec


@dataclass
class Command:
    """The `sbcflow` command, which reports the end itself, also when there was nothing to do."""

    retry_failed: bool
    # The results folder as its user would type it, and the folder that they are in.
    shown: Path
    directory: Path
    # Set when Snakemake reads the Snakefile.
    hooks: "Hooks | None" = None

    def close(self) -> None:
        if self.hooks:
            self.hooks.reporter.stop()


class Hooks:
    command: ClassVar[Command | None] = None

    def __init__(self, bridge: Bridge) -> None:
        self._bridge, self._workflow, self.started = bridge, bridge.workflow, False
        if command := self.command:
            command.hooks = self
            self.reporter = Reporter(bridge.plan, command.shown, command.directory)
            if command.retry_failed:
                reopen_failed(bridge.plan)
        else:
            self.reporter = Reporter(bridge.plan, Path(bridge.root), Path.cwd())
        bridge.on_arranged = self._arranged
        self._workflow.adopt(self.start, self.succeed, self.fail)

    def start(self) -> None:
        self._workflow.lift_default_rate_limit()
        with refusing():
            claim_folder(self._bridge.plan.folder)
            latest_run.clear(self._bridge.plan.folder)
            self.started = True
            if self._workflow.runs_jobs:
                forced, divert = self._workflow.forced_rules, self._workflow.diverting_log
                self.reporter.start(self._nodes(only_needed=True), forced, divert)
            if self._workflow.cluster_jobs:
                self._workflow.scheduler.on_last_failure(self._note_failure)
        # After Ctrl-C, no other hook may be called to give the terminal its cursor back.
        atexit.register(self.reporter.stop)
        _pass_on_interrupts()

    def succeed(self) -> None:
        if self._finish():
            with refusing():
                self.show_outcomes()

    def fail(self) -> None:
        if self._finish():
            print(f"\nError: {latest_run.problem(Path(self._bridge.root))}\n", file=sys.stderr)

    def show_outcomes(self) -> list[Summary]:
        return self.reporter.show_outcomes(self._nodes() if self._workflow.runs_jobs else [])

    def _nodes(self, only_needed: bool = False) -> list[Node[Spec]]:
        jobs = (job for job in self._workflow.jobs() if job.needed or not only_needed)
        return [node for job in jobs if (node := self._bridge.node_of(job.outputs))]

    def _arranged(self, arrangement: Arrangement, nodes: Nodes) -> None:
        if self._workflow.runs_jobs:
            self.reporter.revise()
        elif self._workflow.cluster_jobs and not any(job.has_group for job in nodes):
            text = "\n".join(submissions_text(arrangement, nodes))
            self._workflow.scheduler.after_dry_run(lambda: print_now(f"{text}\n"))

    def _note_failure(self, was_accepted: bool, message: str) -> None:
        if failure := job_failure(was_accepted, message):
            latest_run.note_problem(self._bridge.plan.folder, failure)

    def _finish(self) -> bool:
        self.reporter.stop()
        return self.started and not self.command


def _pass_on_interrupts() -> None:
    """Snakemake would wait for its jobs, which only a terminal's Ctrl-C reaches."""
    usual = signal.getsignal(signal.SIGINT)

    def interrupt(number: int, frame: Any) -> None:
        import psutil

        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if any(Path(word).parent == SCRIPTS for word in process.cmdline()[1:2]):
                    process.terminate()
        assert callable(usual)
        usual(number, frame)

    # Only the main thread may set a handler.
    with suppress(ValueError):
        if callable(usual):
            signal.signal(signal.SIGINT, interrupt)
