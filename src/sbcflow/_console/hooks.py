"""What happens around a run in Snakemake's main process: the lock, progress and the outcome."""

import atexit
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from sbcflow._analysis.expectations import Summary
from sbcflow._console.display import Display
from sbcflow._console.outcomes import outcomes_text
from sbcflow._console.progress import Progress, Work
from sbcflow._errors import DISK_FULL, InputError, SbcflowError, damaged, is_nearly_full
from sbcflow._plan.plan import Plan
from sbcflow._plan.requirements import refusing
from sbcflow._snakemake import PlannedJob, Workflow
from sbcflow._store import growing, layout
from sbcflow._store.atomic import read_json
from sbcflow._store.lock import claim_folder
from sbcflow._store.seals import is_sealed


@dataclass
class Command:
    """The `sbcflow` command, which reports the end itself, also when there was nothing to do."""

    retry_failed: bool
    # Set when Snakemake reads the Snakefile.
    hooks: "Hooks | None" = None

    def close(self) -> None:
        if self.hooks:
            self.hooks.close()


class Hooks:
    command: ClassVar[Command | None] = None

    def __init__(self, plan: Plan, workflow: Workflow) -> None:
        self._plan, self._workflow = plan, workflow
        self._display: Display | None = None
        # That of the rules' paths, which Snakemake leaves when it is done.
        self._directory = Path.cwd()
        workflow.adopt(self.start, self.succeed, self.fail)
        if self.command:
            self.command.hooks = self
        if self.command and self.command.retry_failed:
            for experiment in plan.experiments.values():
                for folder, count in plan.files.folders_with_failures(experiment).items():
                    growing.reopen_failed(folder, count, experiment.timeout)

    @property
    def started(self) -> bool:
        return self._display is not None

    def start(self) -> None:
        self._workflow.lift_default_rate_limit()
        results = self._plan.files.folder
        jobs = [job for job in self._jobs() if job.needed and "batch" in job.outputs]
        with refusing():
            claim_folder(results)
            clear_problems(results)
            for job in jobs:
                (growing.forget if job.forced else growing.set_aside)(job.outputs["batch"])
        self._display = Display(Progress(self._work(jobs)), self._workflow.diverting_log)
        self._display.start()
        # After Ctrl-C, no other hook may be called to give the terminal its cursor back.
        atexit.register(self.close)

    def close(self) -> None:
        if self._display:
            self._display.stop()

    def succeed(self) -> None:
        if self._finish():
            with refusing():
                self.show_outcomes(Path(self._plan.files.path()))

    def fail(self) -> None:
        if self._finish():
            print(f"\nError: {run_problem(Path(self._plan.files.path()))}\n", file=sys.stderr)

    def show_outcomes(self, results: Path) -> list[Summary]:
        """Of the experiments that this run brought up to date, or found so."""
        jobs = self._jobs() if self._workflow.has_executed else []
        stamped = (job for job in jobs if "stamp" in job.inputs)
        done = [job for job in stamped if is_sealed(self._directory / job.inputs["stamp"])]
        ranked, judged = (
            {job.outputs[output].parent.name for job in done if output in job.outputs}
            for output in ("ranks", "details")
        )
        names = [name for name in self._plan.experiments if name in ranked & judged]
        summaries = [_read(results / name / layout.DETAILS) for name in names]
        if summaries:
            pages = (job.outputs["report"] for job in done if "report" in job.outputs)
            reports = {page.name: self._plan.reports[page.stem] for page in pages}
            print(outcomes_text(results, summaries, reports))
        return summaries

    def _jobs(self) -> list[PlannedJob]:
        """Without those of a Snakefile that has this one as a module."""
        return [
            job
            for job in self._workflow.jobs()
            if any(
                Path(os.path.normpath(self._directory / path)).is_relative_to(
                    self._plan.files.folder / layout.WORK
                )
                for path in job.logs
            )
        ]

    def _work(self, jobs: list[PlannedJob]) -> dict[Path, Work]:
        folders: dict[Path, Work] = {}
        for job in jobs:
            folder = job.outputs["batch"].parent
            if folder.parent.name not in (layout.FIT_BATCHES, layout.AGREEMENT_BATCHES):
                continue
            if folder not in folders:
                key = layout.key_of(folder.name)
                users = self._plan.users(self._plan[key])
                names = (
                    u.name for u in users if layout.timed(key, u.timeout) + u.gate == folder.name
                )
                folders[folder] = Work(", ".join(names), job.inputs.get("preflight"))
            folders[folder].add(job.outputs["batch"])
        return folders

    def _finish(self) -> bool:
        self.close()
        return self.started and not self.command


def _read(summary: Path) -> Summary:
    try:
        content: Summary = read_json(summary)
    except ValueError:
        raise damaged(summary) from None
    return content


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
