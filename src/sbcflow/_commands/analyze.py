"""Verdicts and a report for ranks that were made elsewhere."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np

from sbcflow import __version__
from sbcflow._analysis.summary import summarize
from sbcflow._config.resolve import name_after
from sbcflow._config.schema import defaults
from sbcflow._console.outcomes import Summary, outcomes_text
from sbcflow._digests import file_digest
from sbcflow._errors import InputError
from sbcflow._inputs.rank_files import read_ranks
from sbcflow._report.page import write_report
from sbcflow._specs import Plots
from sbcflow._store import layout, results
from sbcflow._store.lock import claim_folder
from sbcflow._types import Array

_ENGINE = "ranks made elsewhere"


def analyze(file: Path, draws: int | None, level: float, out: Path) -> list[Summary]:
    columns = read_ranks(file, draws)
    folder = out / name_after(file)
    if (folder / layout.RUN).exists() and results.read_run(folder)["engine"] != _ENGINE:
        raise InputError(f"{folder} holds a run's results, which would be lost. Use another --out.")
    if file.resolve().parent == folder.resolve():
        raise InputError(f"{file} lies where its results would be written. Use another --out.")
    claim_folder(out)
    seen: Counter[str] = Counter()
    replications = []
    for name in columns["quantity"]:
        replications.append(seen[name])
        seen[name] += 1
    with results.table_writer(folder, layout.RANKS) as ranks:
        ranks.write(columns | {"replication": replications})
    for name in (layout.CHECKS, layout.FITS):
        with results.table_writer(folder, name):
            pass
    results.write_run(
        folder,
        {
            "experiment": folder.name,
            "engine": _ENGINE,
            "settings": {"replications": max(seen.values()), "draws": draws},
            "warnings": _warnings(columns),
            "inputs": {file.name: file_digest(file)},
            "versions": {"sbcflow": __version__},
        },
    )
    summarize(folder, level)
    report = layout.report_name(layout.DEFAULT_TARGET)
    # The report of any workflow in this folder is about to be replaced, so it must be made again.
    shutil.rmtree(out / layout.STAMPS / "report" / Path(report).stem, ignore_errors=True)
    write_report(out / report, [folder], [], Plots(**defaults("plots")))
    summaries: list[Summary] = [results.read_summary(folder)]
    print(outcomes_text(out, summaries, [report]))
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
