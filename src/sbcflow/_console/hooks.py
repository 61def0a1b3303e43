"""What happens around a run in Snakemake's main process: the lock, progress and the outcome."""

import errno
import os
import shutil
import sys
from pathlib import Path
from typing import Any

from sbcflow._console.outcomes import outcomes_text, read_summaries
from sbcflow._console.progress import Progress
from sbcflow._errors import SbcflowError, as_shown
from sbcflow._plan.from_snakemake import refusing
from sbcflow._plan.plan import Plan
from sbcflow._store import layout
from sbcflow._store.atomic import read_json
from sbcflow._store.lock import hold_lock

_LOW_SPACE_BYTES = 2**20


class Hooks:
    # The `sbcflow` command reports the end itself, also when there was nothing to do.
    report_the_end = True

    def __init__(self, plan: Plan, workflow: Any) -> None:
        self._plan, self._workflow = plan, workflow
        self._progress: Progress | None = None

    def start(self) -> None:
        with refusing():
            hold_lock(self._plan.results)
        shutil.rmtree(self._plan.path(layout.PROBLEMS), ignore_errors=True)
        jobs = [job for job in self._workflow.dag.needrun_jobs() if job.rule.name == "fit"]
        self._progress = Progress([Path(job.output.batch) for job in jobs])
        self._progress.start()

    def succeed(self) -> None:
        if not self._finish():
            return
        jobs, results = self._workflow.dag.jobs, Path(self._plan.path())
        judged = {job.wildcards.experiment for job in jobs if job.rule.name == "summarize"}
        reports = [Path(job.output.report).name for job in jobs if job.rule.name == "report"]
        if names := [name for name in self._plan.experiments if name in judged]:
            print(outcomes_text(results, read_summaries(results, names), reports))

    def fail(self) -> None:
        if self._finish():
            print(f"\nError: {run_problem(Path(self._plan.path()))}\n", file=sys.stderr)

    def _finish(self) -> bool:
        if self._progress:
            self._progress.stop()
        return self._progress is not None and self.report_the_end


def run_problem(results: Path) -> SbcflowError:
    """What the failed jobs of the latest run had to say."""
    problems = [read_json(path) for path in sorted((results / layout.PROBLEMS).glob("[!.]*"))]
    if shutil.disk_usage(results).free < _LOW_SPACE_BYTES:
        return as_shown(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)))
    if not problems:
        return SbcflowError(
            "The run stopped with no message of its own: it was interrupted, or ran out of "
            f"memory or disk. The same command resumes it. Logs are in {results / layout.LOGS}."
        )
    error = SbcflowError("\n\n".join(problem["message"] for problem in problems[:3]))
    error.exit_status = max(problem["exit_status"] for problem in problems)
    return error
