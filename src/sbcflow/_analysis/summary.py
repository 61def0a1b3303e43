"""An experiment's verdicts, warnings and plotting data, from its stored tables."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._analysis.advice import Sampling
from sbcflow._analysis.checks import LOG_DENSITY, explain_failure
from sbcflow._analysis.comparison import INTERVALS
from sbcflow._analysis.conclusion import conclude
from sbcflow._analysis.tally import Tally, tally_fits, tally_ranks
from sbcflow._analysis.warnings import fit_warnings, quantity_warnings
from sbcflow._specs import SummarySpec
from sbcflow._stats.coverage import central_coverage
from sbcflow._stats.extent import bulk
from sbcflow._stats.verdict import judge
from sbcflow._store import layout, results
from sbcflow._types import Floats

Row = dict[str, Any]

_EXPECTATIONS = ("expect", "expect_at")
_PLOTTED_POINTS = 150
# A few fits with this many times the prior's sd would swamp the contraction of all the others.
_BLOWN_UP = 10


def summarize(folder: Path, spec: SummarySpec) -> None:
    run = results.read_run(folder)
    fits = tally_fits(results.read_chunks(folder, layout.FITS))
    tallies = [
        (kind, name, tally)
        for kind, table in (("quantity", layout.RANKS), ("check", layout.CHECKS))
        for name, tally in tally_ranks(results.read_chunks(folder, table)).items()
    ]
    rows = [_describe(*entry) for entry in tallies]
    tested = [i for i, row in enumerate(rows) if "diagnosis" not in row]
    sampling = Sampling.of(run, fits)
    advice = [sampling.advice(tallies[i][2]) for i in tested]
    verdicts = judge([tallies[i][2].counts for i in tested], spec.level, advice)
    # A check sums over quantities, so it shows less autocorrelation than it feels.
    autocorrelated = any(sampling.may_show(tallies[i][2]) for i in tested)
    for index, verdict in zip(tested, verdicts, strict=True):
        _apply(rows[index], asdict(verdict), autocorrelated)
    replications = run["settings"]["replications"]
    fitted = fits["statuses"].get("ok", 0) if fits["statuses"] else run.get("ranked", replications)
    outcome, reason = conclude(rows, fitted, replications, fits["failures"], spec.max_unfitted)
    results.write_summary(
        folder,
        {
            "experiment": run["experiment"],
            "description": run["settings"].get("description", ""),
            "engine": run["engine"],
            "level": spec.level,
            "verdict": outcome,
            "reason": reason,
            **{key: value for key in _EXPECTATIONS if (value := run["settings"].get(key))},
            "replications": replications,
            "fitted": fitted,
            "rejection_rate": fits["rejected"] / (fits["rejected"] + replications),
            "warnings": [*run["warnings"], *fit_warnings(fits, outcome), *quantity_warnings(rows)],
            "fits": fits,
            "quantities": rows,
        },
    )


def _describe(kind: str, name: str, tally: Tally) -> Row:
    ranked = int(tally.counts.sum())
    row: Row = {
        "quantity": name,
        "kind": kind,
        "replications": ranked,
        "unranked": tally.unranked,
        "max_rank": len(tally.counts) - 1,
        "verdict": "untested",
        "counts": tally.counts,
    }
    if not ranked:
        cause = "cannot be evaluated at the truth" if name == LOG_DENSITY else "is always NaN"
        row["diagnosis"] = f"Not tested: it {cause}."
    elif tally.constant == ranked:
        row["diagnosis"] = "Not tested: it is constant, the same in the truth and in every draw."
    elif kind == "quantity":
        row["coverage"] = {p: central_coverage(tally.counts, int(p) / 100) for p in INTERVALS}
        row |= _estimates(tally)
    elif name == LOG_DENSITY:
        row["outside_support"] = float(np.mean(tally.kept[0] == -np.inf))
    return row


def _estimates(tally: Tally) -> Row:
    truth, mean, sd = tally.kept[:3, np.isfinite(tally.kept[:3]).all(axis=0)]
    if len(truth) < 2:
        return {}
    with np.errstate(all="ignore"):
        # The share of prior variance that the data explain, less the means' Monte Carlo noise.
        sane = sd <= _BLOWN_UP * truth.std()
        sane = sane if sane.mean() > 0.5 else np.ones_like(sane)
        within = np.mean(sd[sane] ** 2)
        between = max(mean[sane].var(ddof=1) - within / (len(tally.counts) - 1), 0)
        contraction = between / (between + within)
        z_score, shrinkage = (mean - truth) / sd, 1 - sd**2 / truth.var(ddof=1)
    points = {"truth": truth, "mean": mean, "z_score": z_score, "contraction": shrinkage}
    return {
        "contraction": float(contraction),
        "points": {name: _rounded(values[:_PLOTTED_POINTS]) for name, values in points.items()},
    }


def _rounded(values: Floats) -> list[float]:
    """Finely enough to plot, also where they differ only in their later digits."""
    low, high = bulk(values)
    shared = np.log10(max(-low, high) / (high - low)) if 0 < high - low < np.inf else 0
    return [float(f"{value:.{6 + max(int(shared), 0)}g}") for value in values]


def _apply(row: Row, verdict: Row, autocorrelated: bool) -> None:
    row["verdict"] = "pass" if verdict.pop("passed") else "fail"
    row |= verdict
    if row["kind"] == "check":
        # Shapes and sizes speak of a parameter's posterior, which a check is not.
        row |= dict.fromkeys(("size", "missed_bias", "missed_sd_error"))
        if row["verdict"] == "pass":
            row["diagnosis"] = "The ranks are consistent with uniform."
        else:
            meaning = explain_failure(row["quantity"], row["shape"], autocorrelated)
            row |= {"shape": "other", "diagnosis": meaning}
            if share := row.get("outside_support"):
                row["diagnosis"] += f" The model rules out {share:.0%} of the true values."
