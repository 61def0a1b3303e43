"""Verdicts and a report for ranks, or for truths and draws, that were made elsewhere."""

import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from sbcflow import __version__
from sbcflow._cache import layout
from sbcflow._cache.lock import holding_folder
from sbcflow._cache.manifests import manifest_path
from sbcflow._cli.console.outcomes import outcomes_text
from sbcflow._config.resolve import name_after
from sbcflow._config.schema import defaults
from sbcflow._digests import file_digest
from sbcflow._errors import InputError
from sbcflow._inputs.draws import Replications, holds_draws, read_draws
from sbcflow._inputs.ranks import read_ranks
from sbcflow._pipeline.pages import earlier_results
from sbcflow._results import formats
from sbcflow._results.ownership import require_ours
from sbcflow._results.report.page import write_report
from sbcflow._results.result_types import Run, Summary
from sbcflow._results.verdicts.arrays import Function, given_fit, rank_arrays
from sbcflow._results.verdicts.summary import summarize
from sbcflow._specs import Plots, ReportSpec, SummarySpec
from sbcflow._types import Array

_OF_RANKS, _OF_DRAWS = "ranks made elsewhere", "draws made elsewhere"


def analyze(
    file: Path, draws: int | None, counted: str, axes: str | None, spec: SummarySpec, out: Path
) -> list[Summary]:
    """`counted` says whether a rank counts the draws `below` the truth, or those `above`."""
    folder = out / name_after(file)
    if file.resolve().parent == folder.resolve():
        raise InputError(f"{file} lies where its results would be written. Use another --out.")
    if holds_draws(file):
        given = read_draws(file, axes)
        if counted != "below" or draws not in (None, given.size[1]):
            raise InputError(f"{file} holds draws, not ranks. Leave out --draws and --ranks-count.")
        analyze_draws(given, {}, None, 1, spec, folder, {file.name: file_digest(file)})
    else:
        _analyze_ranks(file, draws, counted, spec, folder)
    page = write_page(folder)
    summaries: list[Summary] = [formats.read_summary(folder)]
    print(outcomes_text(out, summaries, {layout.report_name(layout.DEFAULT_TARGET): page}))
    return summaries


def analyze_draws(
    given: Replications,
    derived: Mapping[str, Function],
    log_density: Function | None,
    seed: int,
    spec: SummarySpec,
    folder: Path,
    inputs: Mapping[str, str],
) -> None:
    _require_free(folder)
    with holding_folder(folder.parent):
        with formats.table_writers(folder) as tables:
            ranked, tails, warnings = rank_arrays(given, derived, log_density, seed, tables)
        settings = dict(zip(("replications", "draws"), given.size, strict=True))
        run = Run(
            experiment=folder.name,
            engine=_OF_DRAWS,
            seed=seed,
            tests_data=True,
            settings=settings,
            ranked=ranked,
            warnings=given.warnings + warnings,
            inputs=dict(inputs),
            versions={"sbcflow": __version__},
        )
        if given.labels:
            run["labels"] = given.labels
        if tails:
            run["tails"] = tails
        formats.write_run(folder, run)
        summarize(folder, spec, partial(given_fit, given, derived))


def write_page(folder: Path) -> ReportSpec:
    report, out = layout.report_name(layout.DEFAULT_TARGET), folder.parent
    # The report of any workflow in this folder is about to be replaced, so it must be made again.
    manifest_path(out, "report", Path(report).stem).unlink(missing_ok=True)
    earlier = earlier_results(out, [folder.name])
    page = ReportSpec((folder.name,), Plots(**defaults("plots")), earlier=earlier)
    write_report(out / report, out, page)
    return page


def _analyze_ranks(
    file: Path, draws: int | None, counted: str, spec: SummarySpec, folder: Path
) -> None:
    read = read_ranks(file, draws, counted == "above")
    columns, other = read.columns, "below" if counted == "above" else "above"
    direction = (
        f"Each rank was read as the number of draws {counted} the truth. If it counts those "
        f"{other}, high and low change places: give --ranks-count {other}."
    )
    run: Run = {
        "experiment": folder.name,
        "engine": _OF_RANKS,
        "settings": {
            "replications": int(columns["replication"].max()) + 1,
            "draws": draws,
            "ranks_count": counted,
            "description": direction,
        },
        "ranked": len(np.unique(columns["replication"][~np.isnan(columns["rank"])])),
        "warnings": read.warnings + _warnings(columns),
        "inputs": {file.name: file_digest(file)},
        "versions": {"sbcflow": __version__},
    }
    _require_free(folder)
    with holding_folder(folder.parent):
        with formats.table_writers(folder) as tables:
            tables.ranks.write(columns)
        formats.write_run(folder, run)
        summarize(folder, spec)
    print(textwrap.fill(direction, 100))


def _require_free(folder: Path) -> None:
    files = (*layout.TABLES, layout.RUN, layout.SUMMARY, layout.DETAILS)
    report = folder.parent / layout.report_name(layout.DEFAULT_TARGET)
    require_ours([report, *(folder / name for name in files)])
    if not (folder / layout.RUN).exists():
        return
    if formats.read_run(folder)["engine"] not in (_OF_RANKS, _OF_DRAWS):
        raise InputError(f"{folder} holds a run's results, which would be lost. Use another --out.")


def _warnings(columns: dict[str, Array]) -> list[str]:
    """A range that uniform ranks would have filled may mean a wrong L, not a wrong sampler."""
    ranks = columns["rank"][~np.isnan(columns["rank"])]
    draws, low, high = columns["max_rank"].min(), ranks.min(), ranks.max()
    if len(ranks) * np.log((high - low + 1) / (draws + 1)) > np.log(1e-6):
        return []
    return [
        f"The ranks run only from {low:g} to {high:g}, not 0 to {draws:g}. Check that L is right."
    ]
