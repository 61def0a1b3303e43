"""Runs a config with the local runner."""

import os
from pathlib import Path

from sbcflow._cache import latest_run, layout
from sbcflow._cache.lock import holding_folder
from sbcflow._cli.console.display import Show, print_now
from sbcflow._cli.console.reporter import Reporter
from sbcflow._config.load import Config
from sbcflow._errors import DISK_FULL, SbcflowError, is_nearly_full
from sbcflow._pipeline.graph import target_files
from sbcflow._pipeline.local import LocalRun
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.retrying import reopen_failed
from sbcflow._results.result_types import Summary


def run_locally(
    config: Config, cores: int | None, retry_failed: bool, show: Show = print_now
) -> list[Summary]:
    results, cores = Path(config.resolved["results"]).resolve(), cores or usable_cores()
    with holding_folder(results):
        latest_run.clear(results)
        plan = Plan(config.resolved, results, cores)
        if retry_failed:
            reopen_failed(plan)
        targets = target_files(plan, layout.DEFAULT_TARGET)
        run, reporter = (
            LocalRun(plan, targets, cores),
            Reporter(plan, as_typed(results), Path.cwd(), show),
        )
        reporter.start(run.needed)
        try:
            run.run(lambda node: reporter.check_disk())
        except SbcflowError:
            if is_nearly_full(results):
                raise SbcflowError(DISK_FULL) from None
            raise
        finally:
            reporter.stop()
        return reporter.show_outcomes([file.maker for file in targets])


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def as_typed(folder: Path) -> Path:
    return Path(os.path.relpath(folder)) if folder.is_relative_to(Path.cwd()) else folder
