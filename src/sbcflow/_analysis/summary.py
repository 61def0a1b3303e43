"""An experiment's verdicts, warnings and plotting data, from its stored tables."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._analysis import agreement, cause, scope
from sbcflow._analysis.advice import NO_ADVICE, Sampling
from sbcflow._analysis.agreement import is_agreement
from sbcflow._analysis.checks import LOG_DENSITY, explain_failure
from sbcflow._analysis.comparison import INTERVALS
from sbcflow._analysis.conclusion import conclude, conclude_without_fits
from sbcflow._analysis.tally import Tally, tally_fits, tally_ranks
from sbcflow._analysis.warnings import fit_warnings, quantity_warnings
from sbcflow._specs import SummarySpec
from sbcflow._stats.coverage import central_coverage
from sbcflow._stats.extent import bulk
from sbcflow._stats.verdict import fails, judge, single_level
from sbcflow._store import layout, results
from sbcflow._types import Floats

Row = dict[str, Any]

_EXPECTATIONS = ("expect", "expect_at")
_PLOTTED_POINTS = 150
# A few fits with this many times the prior's sd would swamp the contraction of all the others.
_BLOWN_UP = 10


def summarize(folder: Path, spec: SummarySpec) -> None:
    run = results.read_run(folder)
    fits, check = tally_fits(results.read_chunks(folder, layout.FITS)), run.get("agreement")
    sampling = Sampling.of(run, fits)
    rows = _judged(folder, run, sampling, spec.level)
    replications, stopped = run["settings"]["replications"], run.get("stopped_at")
    tried = sum(fits["statuses"].values()) or replications
    fitted = (
        fits["statuses"].get("ok", 0)
        if fits["statuses"] or check
        else run.get("ranked", replications)
    )
    if check and not fits["statuses"]:
        outcome, reason = conclude_without_fits(rows, check, spec.max_unfitted)
    else:
        outcome, reason = conclude(rows, fitted, tried, fits["failures"], spec.max_unfitted)
    found = {"verdict": outcome, "reason": reason} | cause.explain(
        rows, check, fits, sampling.markov
    )
    if posterior := run.get("truths") == "posterior":
        scope.without_sizes(rows)
    warnings = [
        *scope.first_fit_warnings(run.get("first_fit")),
        *fit_warnings(fits, outcome),
        *quantity_warnings(rows, posterior),
        *cause.warnings(rows, check),
    ]
    results.write_summary(
        folder,
        {
            "experiment": run["experiment"],
            "description": run["settings"].get("description", ""),
            "engine": run["engine"],
            "level": spec.level,
            **scope.scoped(found, rows, run, fits),
            **({"truths": "posterior"} if posterior else {}),
            **{key: value for key in _EXPECTATIONS if (value := run["settings"].get(key))},
            "replications": replications,
            "fitted": fitted,
            **({"stopped_at": stopped["fits"]} if stopped else {}),
            **({"simulations": check["simulations"]} if check and "rows" in check else {}),
            "rejection_rate": fits["rejected"] / (fits["rejected"] + tried),
            "warnings": [*run["warnings"], *warnings],
            "fits": fits,
            "quantities": rows,
        },
    )


def any_fails(folder: Path, level: float) -> bool:
    return fails([t.counts for kind, name, t in _tallies(folder) if not _untested(name, t)], level)


def _tallies(folder: Path) -> list[tuple[str, str, Tally]]:
    return [
        (kind, name, tally)
        for kind, table in (("quantity", layout.RANKS), ("check", layout.CHECKS))
        for name, tally in tally_ranks(results.read_chunks(folder, table)).items()
    ]


def _judged(folder: Path, run: Row, sampling: Sampling, level: float) -> list[Row]:
    entries, share = _tallies(folder), run.get("level_share", 1)
    rows = [_describe(*entry) for entry in entries]
    tested = [
        (row, entry[2]) for row, entry in zip(rows, entries, strict=True) if "diagnosis" not in row
    ]
    counts, of_fits = (
        [tally.counts for _, tally in tested],
        [t for row, t in tested if not is_agreement(row)],
    )
    advice = [NO_ADVICE if is_agreement(row) else sampling.advice(tally) for row, tally in tested]
    sized = run.get("truths") != "posterior"
    verdicts = judge(counts, level, advice, share, sized)
    disagree = any(
        is_agreement(row) and not v.passed for (row, _), v in zip(tested, verdicts, strict=True)
    )
    if disagree and of_fits:
        # Advice on the sampler would lead away from the model.
        verdicts = judge(
            counts,
            level,
            [NO_ADVICE._replace(autocorrelated=a.autocorrelated) for a in advice],
            share,
            sized,
        )
    # A check sums over quantities, so it shows less autocorrelation than it feels.
    autocorrelated = any(map(sampling.may_show, of_fits))
    for (row, tally), verdict in zip(tested, verdicts, strict=True):
        found = asdict(verdict)
        row |= {"verdict": "pass" if found.pop("passed") else "fail"} | found
        if row["kind"] == "check":
            # Shapes and sizes speak of a parameter's posterior, which a check is not.
            row |= dict.fromkeys(("size", "missed_bias", "missed_sd_error"))
        if is_agreement(row):
            line = run["agreement"]["rows"][row["quantity"]]
            row |= agreement.describe(row, tally, line, single_level(level * share, len(tested)))
        elif row["kind"] == "check":
            row |= _meaning(row, autocorrelated)
    return rows


def _untested(name: str, tally: Tally) -> str:
    if agreement.is_bent(name, tally):
        return "too many of its true values were rounded onto a bound"
    if not tally.counts.any():
        return "it cannot be evaluated at the truth" if name == LOG_DENSITY else "it is always NaN"
    return "it is constant, the same in the truth and in every draw" * (
        tally.constant == int(tally.counts.sum())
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
    if reason := _untested(name, tally):
        row["diagnosis"] = f"Not tested: {reason}."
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


def _meaning(check: Row, autocorrelated: bool) -> Row:
    if check["verdict"] == "pass":
        return {"diagnosis": "The ranks are consistent with uniform."}
    meaning = explain_failure(check["quantity"], check["shape"], autocorrelated)
    if share := check.get("outside_support"):
        meaning += f" The model rules out {share:.0%} of the true values."
    return {"shape": "other", "diagnosis": meaning}
