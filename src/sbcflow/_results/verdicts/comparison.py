"""Experiments on the same data sets, side by side. Needs no NumPy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from sbcflow._errors import listing
from sbcflow._results.result_types import QuantityRow, Summary

# The central intervals whose coverage a summary holds, in per cent.
INTERVALS = ("50", "90")
# A z-score beyond which one fit would outweigh all others, and an error of coverage worth naming.
_WILD, _NOTICEABLE = 10, 0.04


@dataclass(frozen=True)
class Coverage:
    """Over the quantities."""

    mean: float
    least: float
    most: float


def quantities(summaries: Sequence[Summary]) -> list[str]:
    """Those that any has tested, the worst first."""
    rows = (row for summary in summaries for row in _tested(summary))
    return list(dict.fromkeys(row["quantity"] for row in sorted(rows, key=lambda r: r["p_value"])))


def lacking(summary: Summary, names: Sequence[str]) -> str:
    """A remark, if its coverage is over fewer quantities than those."""
    own = {row["quantity"] for row in _tested(summary)}
    missing = [name for name in names if name not in own]
    if not missing:
        return ""
    return f"The coverage of {summary['experiment']} leaves out {listing(missing)}."


def coverage(summary: Summary, interval: str) -> Coverage | None:
    shares = [row["coverage"][interval] for row in _tested(summary)]
    return Coverage(fmean(shares), min(shares), max(shares)) if shares else None


def _tested(summary: Summary) -> list[QuantityRow]:
    return [row for row in summary["quantities"] if "coverage" in row]


def cost(summary: Summary) -> str:
    seconds = summary["fits"]["mean_seconds"]
    if not seconds:
        return ""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"


def judgement(summaries: Sequence[Summary]) -> str:
    """Which did best and at what cost, and then how each of the others compares."""
    if any(each.get("cause") == "model" for each in summaries):
        return (
            "A model disagrees with the simulator, so this does not show which algorithm is "
            "better. Fix that first."
        )
    judged = [each for each in summaries if coverage(each, "90") and cost(each)]
    if len(judged) < 2:
        return ""
    if passing := [each for each in judged if each["verdict"] == "pass"]:
        best = min(passing, key=lambda each: each["fits"]["mean_seconds"])
        start = _of_the_best_pass(best, len(passing))
    elif all(each["verdict"] == "fail" for each in judged) and (errors := _errors(judged)):
        best = judged[errors.index(min(errors))]
        start = (
            f"None passes. {best['experiment']} predicts the true values best, at {cost(best)} "
            f"for each fit{_shortfall(best)}."
        )
    else:
        best = judged[0]
        start = f"None passes. {best['experiment']} takes {cost(best)} a fit, and {_outcome(best)}."
    return " ".join([start, *(_beside(each, best) for each in judged if each is not best)])


def _of_the_best_pass(best: Summary, passing: int) -> str:
    name, limits = best["experiment"], " and ".join(best.get("limits", ()))
    however = f" However, {limits}." if limits else ""
    if passing == 1:
        return f"{name} did best: it alone passes, at {cost(best)} for each fit.{however}"
    cheapest = f"{name} is the cheapest, at {cost(best)} for each fit"
    return f"Of the {passing} that pass, {cheapest}.{however}"


def _errors(summaries: Sequence[Summary]) -> list[float]:
    """Dawid and Sebastiani's score, on the fits that all have. Coverage would favour the prior."""
    scores = [dict(_scores(summary)) for summary in summaries]
    shared = [key for key in scores[0] if all(key in own for own in scores)]
    return [fmean(own[key] for key in shared) for own in scores] if shared else []


def _scores(summary: Summary) -> Iterator[tuple[tuple[str, int], float]]:
    for row in summary["quantities"]:
        if "replication" not in row.get("points", ()):
            continue
        points = row["points"]
        for fit, z, contraction in zip(
            points["replication"], points["z_score"], points["contraction"], strict=True
        ):
            # Stored values are None where they are not finite.
            if z is not None and contraction is not None and contraction < 1:
                yield (row["quantity"], fit), min(abs(z), _WILD) ** 2 + math.log(1 - contraction)


def _beside(summary: Summary, best: Summary) -> str:
    ratio = summary["fits"]["mean_seconds"] / best["fits"]["mean_seconds"]
    factor = max(ratio, 1 / ratio)
    times = f"{factor:.1f}" if factor < 10 else f"{factor:,.0f}"
    speed = f"{times} times as {'slow' if ratio > 1 else 'fast'}"
    if factor < 1.25:
        speed = "about as fast"
    return f"{summary['experiment']} is {speed}, and {_outcome(summary)}."


def _outcome(summary: Summary) -> str:
    if summary["verdict"] == "pass":
        return "passes"
    return ("fails" if summary["verdict"] == "fail" else "is inconclusive") + _shortfall(summary)


def _shortfall(summary: Summary) -> str:
    if lost := sum(failure["count"] for failure in summary["fits"]["failures"]):
        return f"; {lost:,} of its fits gave no draws"
    shares = coverage(summary, "90")
    if summary["verdict"] == "fail" and shares and abs(shares.mean - 0.9) > _NOTICEABLE:
        return f"; its 90% intervals held {shares.mean:.0%} of the true values"
    return ""
