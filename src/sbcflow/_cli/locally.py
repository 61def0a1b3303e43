"""Runs a config with the local runner."""

import os
import time
from pathlib import Path
from typing import Literal

from sbcflow._cache import latest_run, layout
from sbcflow._cache.lock import holding_folder
from sbcflow._cli.console.display import Show, print_now
from sbcflow._cli.console.reporter import Reporter
from sbcflow._config.load import Config
from sbcflow._errors import DISK_FULL, SbcflowError, is_nearly_full, listing
from sbcflow._pipeline import cuts
from sbcflow._pipeline.graph import Rank, Summarize, target_files
from sbcflow._pipeline.local import LocalRun, OutOfTime
from sbcflow._pipeline.node import Node
from sbcflow._pipeline.plan import Plan, page_of
from sbcflow._pipeline.retrying import reopen_failed
from sbcflow._results.result_types import Summary
from sbcflow._specs import Spec

_FEWEST_IN_A_ROUND = 10


def run_locally(
    config: Config, cores: int | None, retry_failed: bool, show: Show = print_now
) -> list[Summary]:
    began = time.monotonic()
    results, cores = Path(config.resolved["results"]).resolve(), cores or usable_cores()
    with holding_folder(results):
        latest_run.clear(results)
        plan = Plan(config.resolved, results, cores)
        if retry_failed:
            reopen_failed(plan)
        reporter = Reporter(plan, as_typed(results), Path.cwd(), show)
        try:
            left_out = _run(plan, cores, reporter, began)
        except KeyboardInterrupt:
            reporter.stop()
            _judge_provisionally(plan, cores, reporter, show)
            raise
        except SbcflowError:
            if is_nearly_full(results):
                raise SbcflowError(DISK_FULL) from None
            raise
        finally:
            reporter.stop()
        summaries = reporter.show_outcomes(_targets(plan))
        if left_out:
            raise SbcflowError(
                f"The budget ran out before the first fit of {listing(left_out)} ended. Run it "
                "again with a larger budget. The finished work is kept. Any verdict on it in the "
                "results folder is from an earlier run."
            )
        return summaries


def _run(plan: Plan, cores: int, reporter: Reporter, began: float) -> list[str]:
    """Returns the experiments whose budget left nothing to judge."""
    names, left_out = _names(plan), []
    budgets = {name: budget for name in names if (budget := plan.experiments[name].budget)}
    with LocalRun(plan, cores, lambda node: reporter.check_disk(), reporter.revise) as run:
        deadline = began + max(budgets.values()) if budgets else None
        reporter.start(run.needed_for(_targets(plan)), deadline=deadline)
        for budget in sorted(set(budgets.values())):
            alike = [name for name in budgets if budgets[name] == budget]
            try:
                _in_rounds(plan, alike, cores, run, began + budget)
            except OutOfTime:
                left_out += _cut_to_finished(plan, alike, "budget")
        run.make(_targets(plan))
    return left_out


def _in_rounds(plan: Plan, names: list[str], cores: int, run: LocalRun, deadline: float) -> None:
    """Doubles N each time, so that no step and no experiment runs far ahead of the others."""
    size = max(_FEWEST_IN_A_ROUND, 2 * cores)
    while True:
        plan.cut({name: cuts.for_budget(plan.experiments[name], size) for name in names})
        run.prepare([Rank.of(plan, name) for name in names], deadline)
        if not any(plan.experiments[name].cut for name in names):
            return
        size *= 2


def _judge_provisionally(plan: Plan, cores: int, reporter: Reporter, show: Show) -> None:
    """Another Ctrl-C ends this too."""
    unjudged = [name for name in _names(plan) if not _is_judged(plan, name)]
    if len(_cut_to_finished(plan, unjudged, "interrupted")) == len(unjudged):
        return
    show("Judging what is done. Press Ctrl-C again to skip that.")
    with LocalRun(plan, cores) as run:
        run.make(_targets(plan))
    reporter.show_outcomes(_targets(plan))


def _cut_to_finished(
    plan: Plan, names: list[str], reason: Literal["budget", "interrupted"]
) -> list[str]:
    """Returns those that have nothing to judge, and are left out of the plan."""
    plan.cut(dict.fromkeys(names))
    found = {name: cuts.finished(plan, name, reason) for name in names}
    plan.cut({name: cut for name, cut in found.items() if cut})
    empty = [name for name, cut in found.items() if not cut]
    plan.leave_out(empty)
    return empty


def _is_judged(plan: Plan, name: str) -> bool:
    return Rank.of(plan, name).is_made() and Summarize.of(plan, name).is_made()


def _names(plan: Plan) -> list[str]:
    return plan.reports[page_of(layout.DEFAULT_TARGET)].needed


def _targets(plan: Plan) -> list[Node[Spec]]:
    return [file.maker for file in target_files(plan, layout.DEFAULT_TARGET)]


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def as_typed(folder: Path) -> Path:
    return Path(os.path.relpath(folder)) if folder.is_relative_to(Path.cwd()) else folder
