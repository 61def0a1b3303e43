"""Verdicts and a report for ranks, or for truths and draws, that were made elsewhere."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from sbcflow import __version__
from sbcflow._cache import layout
from sbcflow._cache.lock import holding_folder
from sbcflow._cache.manifests import manifest_path
from sbcflow._cli.console.outcomes import outcomes_text
from sbcflow._cli.finished_fits import finished_fits
from sbcflow._config.resolve import name_after
from sbcflow._config.schema import defaults
from sbcflow._digests import file_digest
from sbcflow._errors import InputError
from sbcflow._inputs.draws import holds_draws, read_draws
from sbcflow._inputs.fits import is_one_fit
from sbcflow._inputs.ranks import read_ranks
from sbcflow._pipeline.pages import earlier_results
from sbcflow._results import formats
from sbcflow._results.elsewhere.given import Given, from_arrays
from sbcflow._results.elsewhere.ranking import Function, Ranker
from sbcflow._results.elsewhere.thinning import choose
from sbcflow._results.ownership import require_ours
from sbcflow._results.report.page import write_report
from sbcflow._results.result_types import MADE_ELSEWHERE, Run, Summary
from sbcflow._results.verdicts.summary import summarize
from sbcflow._specs import Plots, ReportSpec, SummarySpec
from sbcflow._types import Array

_OF_RANKS, _OF_DRAWS = f"ranks {MADE_ELSEWHERE}", f"draws {MADE_ELSEWHERE}"


def analyze(
    path: Path,
    fits: Sequence[str] | None,
    draws: int | None,
    counted: str,
    axes: str | None,
    spec: SummarySpec,
    out: Path,
) -> list[Summary]:
    """`counted` says whether a rank counts the draws `below` the truth, or those `above`."""
    folder = out / name_after(Path(f"{path.resolve().name}.fits") if path.is_dir() else path)
    if folder.resolve() in (path.resolve(), path.resolve().parent):
        raise InputError(
            f"{path} lies where its results would be written. Choose another results folder with "
            "--out."
        )
    is_npz = holds_draws(path)
    if (is_npz or fits or path.is_dir()) and counted != "below":
        raise InputError(f"{path} holds no ranks. Leave out --ranks-count.")
    if fits or path.is_dir():
        given = finished_fits(path, fits, axes=axes, out=out)
        analyze_draws(given, draws, spec, folder, {})
    elif is_npz:
        arrays = read_draws(path, axes)
        draws = None if draws == arrays.size[1] and not arrays.chains else draws
        analyze_draws(from_arrays(arrays), draws, spec, folder, {path.name: file_digest(path)})
    elif is_one_fit(path):
        raise InputError(
            f"{path} holds the draws of a single fit, and no ranks. SBC needs fits of many "
            "simulated data sets: write those with `sbcflow simulate`, fit each, and then name "
            "their folder here. To check a model near that fit, use `sbcflow check --first-fit`."
        )
    else:
        _analyze_ranks(path, draws, counted, spec, folder)
    page = write_page(folder)
    summaries: list[Summary] = [formats.read_summary(folder)]
    print(outcomes_text(out, summaries, {layout.report_name(layout.DEFAULT_TARGET): page}))
    return summaries


def analyze_draws(
    given: Given,
    max_rank: int | None,
    spec: SummarySpec,
    folder: Path,
    inputs: Mapping[str, str],
    derived: Mapping[str, Function] | None = None,
    log_density: Function | None = None,
    seed: int = 1,
) -> None:
    _require_free(folder)
    choice = choose(given, max_rank)
    ranker = Ranker(given, choice, derived or {}, log_density)
    with holding_folder(folder.parent):
        with formats.table_writers(folder) as tables:
            ranked, tails, warnings = ranker.write(tables, seed)
        run = Run(
            experiment=folder.name,
            engine=f"{_OF_DRAWS}, thinned by ESS" if choice.chains else _OF_DRAWS,
            seed=seed,
            tests_data=True,
            settings={"replications": len(given.numbers), "draws": choice.draws},
            ranked=ranked,
            warnings=given.warnings + choice.warnings + warnings,
            inputs=dict(inputs),
            versions={"sbcflow": __version__},
        )
        if choice.chains:
            run["chains"], run["settings"]["thin"] = choice.chains, "auto"
        if given.labels:
            run["labels"] = given.labels
        if tails:
            run["tails"] = tails
        formats.write_run(folder, run)
        summarize(folder, spec, ranker.one_fit)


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
        f"Each rank was read as the number of draws {counted} the true value. If it counts those "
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


def _require_free(folder: Path) -> None:
    files = (*layout.TABLES, layout.RUN, layout.SUMMARY, layout.DETAILS)
    report = folder.parent / layout.report_name(layout.DEFAULT_TARGET)
    require_ours([report, *(folder / name for name in files)])
    if not (folder / layout.RUN).exists():
        return
    if not formats.read_run(folder)["engine"].startswith((_OF_RANKS, _OF_DRAWS)):
        raise InputError(
            f"{folder} holds a run's results, which would be lost. Choose another results folder "
            "with --out."
        )


def _warnings(columns: dict[str, Array]) -> list[str]:
    """A range that uniform ranks would have filled may mean a wrong L, not a wrong sampler."""
    ranks = columns["rank"][~np.isnan(columns["rank"])]
    draws, low, high = columns["max_rank"].min(), ranks.min(), ranks.max()
    if len(ranks) * np.log((high - low + 1) / (draws + 1)) > np.log(1e-6):
        return []
    return [
        f"The ranks run only from {low:g} to {high:g}, not 0 to {draws:g}. Check the number of "
        "draws that they were ranked among (--draws)."
    ]
