"""Verdicts and a report for ranks that were made elsewhere."""

import shutil
import textwrap
from pathlib import Path

import numpy as np

from sbcflow import __version__
from sbcflow._analysis.expectations import Summary
from sbcflow._analysis.summary import summarize
from sbcflow._config.resolve import name_after
from sbcflow._config.schema import defaults
from sbcflow._console.outcomes import outcomes_text
from sbcflow._digests import file_digest
from sbcflow._errors import InputError
from sbcflow._inputs.ranks import read_ranks
from sbcflow._report.page import write_report
from sbcflow._specs import Plots, ReportSpec, SummarySpec
from sbcflow._store import layout, results
from sbcflow._store.lock import claim_folder
from sbcflow._types import Array

_ENGINE = "ranks made elsewhere"


def analyze(
    file: Path, draws: int | None, counted: str, spec: SummarySpec, out: Path
) -> list[Summary]:
    """`counted` says whether a rank counts the draws `below` the truth, or those `above`."""
    read = read_ranks(file, draws, counted == "above")
    columns, other = read.columns, "below" if counted == "above" else "above"
    direction = (
        f"Each rank was read as the number of draws {counted} the truth. If it counts those "
        f"{other}, high and low change places: give --ranks-count {other}."
    )
    folder = out / name_after(file)
    if (folder / layout.RUN).exists() and results.read_run(folder)["engine"] != _ENGINE:
        raise InputError(f"{folder} holds a run's results, which would be lost. Use another --out.")
    if file.resolve().parent == folder.resolve():
        raise InputError(f"{file} lies where its results would be written. Use another --out.")
    claim_folder(out)
    with results.table_writer(folder, layout.RANKS) as ranks:
        ranks.write(columns)
    for name in (layout.CHECKS, layout.FITS):
        with results.table_writer(folder, name):
            pass
    results.write_run(
        folder,
        {
            "experiment": folder.name,
            "engine": _ENGINE,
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
        },
    )
    summarize(folder, spec)
    report = layout.report_name(layout.DEFAULT_TARGET)
    # The report of any workflow in this folder is about to be replaced, so it must be made again.
    shutil.rmtree(out / layout.STAMPS / "report" / Path(report).stem, ignore_errors=True)
    page = ReportSpec((folder.name,), Plots(**defaults("plots")))
    write_report(out / report, out, page)
    summaries: list[Summary] = [results.read_summary(folder)]
    print(textwrap.fill(direction, 100))
    print(outcomes_text(out, summaries, {report: page}))
    return summaries


def _warnings(columns: dict[str, Array]) -> list[str]:
    """A range that uniform ranks would have filled may mean a wrong L, not a wrong sampler."""
    ranks = columns["rank"][~np.isnan(columns["rank"])]
    draws, low, high = columns["max_rank"].min(), ranks.min(), ranks.max()
    if len(ranks) * np.log((high - low + 1) / (draws + 1)) > np.log(1e-6):
        return []
    return [
        f"The ranks run only from {low:g} to {high:g}, not 0 to {draws:g}. Check that L is right."
    ]
