"""Experiments on the same data sets, side by side. Needs no NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from sbcflow._errors import listing
from sbcflow._results.result_types import QuantityRow, Summary

# The central intervals whose coverage a summary holds, in per cent.
INTERVALS = ("50", "90")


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
    return f"The coverage of {summary['experiment']} leaves out {listing(missing)}." * bool(missing)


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
    judged = [each for each in summaries if coverage(each, "90") and cost(each)]
    if len(judged) < 2:
        return ""
    best, *others = sorted(judged, key=_merit)
    name, passing = best["experiment"], sum(each["verdict"] == "pass" for each in judged)
    if passing > 1:
        start = f"Of the {passing} that pass, {name} is the cheapest, at {cost(best)} for each fit."
    elif passing:
        start = f"{name} did best: it alone passes, at {cost(best)} for each fit."
    else:
        start = f"None passes. {name} comes nearest, at {cost(best)} for each fit{_held(best)}."
    if limits := " and ".join(best.get("limits", ())):
        start += f" However, {limits}."
    return " ".join([start, *(_beside(each, best) for each in others)])


def _merit(summary: Summary) -> tuple[float, ...]:
    if summary["verdict"] == "pass":
        return 0, summary["fits"]["mean_seconds"]
    gaps = (abs(row["coverage"][p] - int(p) / 100) for row in _tested(summary) for p in INTERVALS)
    return 1, fmean(gaps)


def _beside(summary: Summary, best: Summary) -> str:
    ratio = summary["fits"]["mean_seconds"] / best["fits"]["mean_seconds"]
    times = f"{max(ratio, 1 / ratio):,.{int(0.1 < ratio < 10)}f} times"
    speed = (
        "about as fast" if 0.8 < ratio < 1.25 else f"{times} as {'slow' if ratio > 1 else 'fast'}"
    )
    outcome = {"pass": "passes", "fail": "fails"}.get(summary["verdict"], "is inconclusive")
    held = _held(summary) * (summary["verdict"] == "fail")
    return f"{summary['experiment']} is {speed}, and {outcome}{held}."


def _held(summary: Summary) -> str:
    shares = coverage(summary, "90")
    return f"; its 90% intervals held {shares.mean:.0%} of the truths" if shares else ""
