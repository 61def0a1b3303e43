"""An experiment's verdicts, warnings and plotting data, from its stored tables."""

from pathlib import Path

import numpy as np

from sbcflow._cache import layout
from sbcflow._results import formats
from sbcflow._results.result_types import Kind, QuantityRow, Run, Summary
from sbcflow._results.verdicts import agreement, cause, scope
from sbcflow._results.verdicts.advice import NO_ADVICE, Sampling
from sbcflow._results.verdicts.agreement import is_agreement
from sbcflow._results.verdicts.checks import LOG_DENSITY, explain_failure
from sbcflow._results.verdicts.comparison import INTERVALS
from sbcflow._results.verdicts.conclusion import conclude, conclude_without_fits
from sbcflow._results.verdicts.tally import Tally, tally_fits, tally_ranks
from sbcflow._results.verdicts.warnings import fit_warnings, quantity_warnings
from sbcflow._specs import SummarySpec
from sbcflow._stats.coverage import central_coverage
from sbcflow._stats.extent import bulk
from sbcflow._stats.verdict import Judgement, fails, judge, single_level
from sbcflow._types import Floats

_TABLES: dict[Kind, str] = {"quantity": layout.RANKS, "check": layout.CHECKS}
_PLOTTED_POINTS = 150
# A few fits with this many times the prior's sd would swamp the contraction of all the others.
_BLOWN_UP = 10


def summarize(folder: Path, spec: SummarySpec) -> None:
    run = formats.read_run(folder)
    fits, check = tally_fits(formats.read_chunks(folder, layout.FITS)), run.get("agreement")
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
    explained = cause.explain(rows, check, fits, sampling.markov)
    found = scope.scoped({"verdict": outcome, "reason": reason, **explained}, rows, run, fits)
    if posterior := run.get("truths") == "posterior":
        # An error that is in both fits partly cancels, so the ranks would understate it.
        for row in rows:
            scope.drop_sizes(row)
    summary: Summary = {
        "experiment": run["experiment"],
        "description": run["settings"].get("description", ""),
        "engine": run["engine"],
        "level": spec.level,
        "verdict": found["verdict"],
        "reason": found["reason"],
        "replications": replications,
        "fitted": fitted,
        "rejection_rate": fits["rejected"] / (fits["rejected"] + tried),
        "warnings": [
            *run["warnings"],
            *scope.first_fit_warnings(run.get("first_fit")),
            *fit_warnings(fits, outcome),
            *quantity_warnings(rows, posterior),
            *cause.warnings(rows, check),
        ],
        "fits": fits,
        "quantities": rows,
    }
    if "cause" in found:
        summary["cause"] = found["cause"]
    if "explanation" in found:
        summary["explanation"] = found["explanation"]
    if "scope" in found:
        summary["scope"] = found["scope"]
    if posterior:
        summary["truths"] = "posterior"
    if expected := run["settings"].get("expect"):
        summary["expect"] = expected
    if expected_at := run["settings"].get("expect_at"):
        summary["expect_at"] = expected_at
    if stopped:
        summary["stopped_at"] = stopped["fits"]
    if check and "rows" in check:
        summary["simulations"] = check["simulations"]
    formats.write_summary(folder, summary)


def any_fails(folder: Path, level: float) -> bool:
    return fails([t.counts for kind, name, t in _tallies(folder) if not _untested(name, t)], level)


def _tallies(folder: Path) -> list[tuple[Kind, str, Tally]]:
    return [
        (kind, name, tally)
        for kind, table in _TABLES.items()
        for name, tally in tally_ranks(formats.read_chunks(folder, table)).items()
    ]


def _judged(folder: Path, run: Run, sampling: Sampling, level: float) -> list[QuantityRow]:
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
        _add_verdict(row, verdict)
        if row["kind"] == "check":
            # Shapes and sizes speak of a parameter's posterior, which a check is not.
            scope.drop_sizes(row)
        if is_agreement(row):
            line = run["agreement"]["rows"][row["quantity"]]
            agreement.describe(row, tally, line, single_level(level * share, len(tested)))
        elif row["kind"] == "check":
            _add_meaning(row, autocorrelated)
    return rows


def _add_verdict(row: QuantityRow, found: Judgement) -> None:
    row |= {
        "verdict": "pass" if found.passed else "fail",
        "p_value": found.p_value,
        "p_adjusted": found.p_adjusted,
        "shape": found.shape,
        "size": found.size,
        "diagnosis": found.diagnosis,
        "p_gamma": found.p_gamma,
        "p_location": found.p_location,
        "p_spread": found.p_spread,
        "p_ends": found.p_ends,
        "missed_bias": found.missed_bias,
        "missed_sd_error": found.missed_sd_error,
    }


def _untested(name: str, tally: Tally) -> str:
    if agreement.is_bent(name, tally):
        return "too many of its true values were rounded onto a bound"
    if not tally.counts.any():
        return "it cannot be evaluated at the truth" if name == LOG_DENSITY else "it is always NaN"
    return "it is constant, the same in the truth and in every draw" * (
        tally.constant == int(tally.counts.sum())
    )


def _describe(kind: Kind, name: str, tally: Tally) -> QuantityRow:
    ranked = int(tally.counts.sum())
    row: QuantityRow = {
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
        _add_estimates(row, tally)
    elif name == LOG_DENSITY:
        row["outside_support"] = float(np.mean(tally.kept[0] == -np.inf))
    return row


def _add_estimates(row: QuantityRow, tally: Tally) -> None:
    truth, mean, sd = tally.kept[:3, np.isfinite(tally.kept[:3]).all(axis=0)]
    if len(truth) < 2:
        return
    with np.errstate(all="ignore"):
        # The share of prior variance that the data explain, less the means' Monte Carlo noise.
        sane = sd <= _BLOWN_UP * truth.std()
        sane = sane if sane.mean() > 0.5 else np.ones_like(sane)
        within = np.mean(sd[sane] ** 2)
        between = max(mean[sane].var(ddof=1) - within / (len(tally.counts) - 1), 0)
        contraction = between / (between + within)
        z_score, shrinkage = (mean - truth) / sd, 1 - sd**2 / truth.var(ddof=1)
    points = {"truth": truth, "mean": mean, "z_score": z_score, "contraction": shrinkage}
    row["contraction"] = float(contraction)
    row["points"] = {name: _rounded(values[:_PLOTTED_POINTS]) for name, values in points.items()}


def _rounded(values: Floats) -> list[float]:
    """Finely enough to plot, also where they differ only in their later digits."""
    low, high = bulk(values)
    shared = np.log10(max(-low, high) / (high - low)) if 0 < high - low < np.inf else 0
    return [float(f"{value:.{6 + max(int(shared), 0)}g}") for value in values]


def _add_meaning(check: QuantityRow, autocorrelated: bool) -> None:
    if check["verdict"] == "pass":
        check["diagnosis"] = "The ranks are consistent with uniform."
        return
    check["diagnosis"] = explain_failure(check["quantity"], check["shape"], autocorrelated)
    if share := check.get("outside_support"):
        check["diagnosis"] += f" The model rules out {share:.0%} of the true values."
    check["shape"] = "other"
