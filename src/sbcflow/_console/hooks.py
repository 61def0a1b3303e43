"""What happens around a run in Snakemake's main process: the lock, progress and the outcome."""

import shutil
import sys
from pathlib import Path
from typing import Any, ClassVar

from sbcflow._console.outcomes import Summary, outcomes_text, read_summaries
from sbcflow._console.progress import Progress
from sbcflow._errors import DISK_FULL, InputError, SbcflowError, is_nearly_full
from sbcflow._plan.from_snakemake import refusing
from sbcflow._plan.plan import Plan
from sbcflow._store import layout
from sbcflow._store.atomic import read_json
from sbcflow._store.lock import claim_folder


class Hooks:
    # The `sbcflow` command reports the end itself, also when there was nothing to do, and finds
    # the workflow that Snakemake built for it here.
    under_command: ClassVar[bool] = False
    latest: ClassVar["Hooks | None"] = None

    def __init__(self, plan: Plan, workflow: Any) -> None:
        self._plan, self._workflow = plan, workflow
        self._progress: Progress | None = None
        Hooks.latest = self

    @property
    def started(self) -> bool:
        return self._progress is not None

    def start(self) -> None:
        with refusing():
            claim_folder(self._plan.results)
        clear_problems(self._plan.results)
        jobs = [job for job in self._workflow.dag.needrun_jobs() if job.rule.name == "fit"]
        self._progress = Progress([Path(job.output.batch) for job in jobs])
        self._progress.start()

    def succeed(self) -> None:
        if self._finish():
            self.show_outcomes(Path(self._plan.path()))

    def fail(self) -> None:
        if self._finish():
            print(f"\nError: {run_problem(Path(self._plan.path()))}\n", file=sys.stderr)

    def show_outcomes(self, results: Path) -> list[Summary]:
        """Of the experiments that this run brought up to date, or found so."""
        if self._workflow.executor_plugin is None or self._workflow.dryrun:
            return []
        outputs = [Path(file) for job in self._workflow.dag.jobs for file in job.output]
        judged = {path.parent.name for path in outputs if path.name == layout.DETAILS}
        summaries = read_summaries(results, [n for n in self._plan.experiments if n in judged])
        if summaries:
            reports = [path.name for path in outputs if path.name in layout.REPORTS.values()]
            print(outcomes_text(results, summaries, reports))
        return summaries

    def _finish(self) -> bool:
        if self._progress:
            self._progress.stop()
        return self.started and not self.under_command


def clear_problems(results: Path) -> None:
    shutil.rmtree(results / layout.PROBLEMS, ignore_errors=True)


def run_problem(results: Path) -> SbcflowError:
    """What the failed jobs of the latest run had to say."""
    problems = [read_json(path) for path in sorted((results / layout.PROBLEMS).glob("[!.]*"))]
    if is_nearly_full(results):
        return SbcflowError(DISK_FULL)
    if not problems:
        return SbcflowError(
            "The run stopped with no message of its own: it was interrupted, ran out of memory "
            "or disk, or a file was edited under a cluster job. The same command resumes it. "
            f"Logs are in {results / layout.LOGS}."
        )
    bad_input = any(problem["exit_status"] == InputError.exit_status for problem in problems)
    message = "\n\n".join(problem["message"] for problem in problems[:3])
    return InputError(message) if bad_input else SbcflowError(message)
