"""Experiments on the same data sets, side by side. Needs no NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from sbcflow._analysis.expectations import Summary

# The central intervals whose coverage a summary holds, in per cent.
INTERVALS = ("50", "90")


@dataclass(frozen=True)
class Coverage:
    """Over the quantities."""

    mean: float
    least: float
    most: float


def shared_quantities(summaries: Sequence[Summary]) -> list[str]:
    """Those that each has tested, with the worst of any first."""
    tested = [
        {row["quantity"]: row["p_value"] for row in each["quantities"] if "coverage" in row}
        for each in summaries
    ]
    # One that could test nothing does not keep the others from being compared.
    tested = [each for each in tested if each] or [{}]
    shared = [name for name in tested[0] if all(name in each for each in tested)]
    return sorted(shared, key=lambda name: min(each[name] for each in tested))


def coverage(summary: Summary, quantities: Sequence[str], interval: str) -> Coverage | None:
    wanted = set(quantities)
    rows = (row for row in summary["quantities"] if row["quantity"] in wanted)
    shares = [row["coverage"][interval] for row in rows if "coverage" in row]
    return Coverage(fmean(shares), min(shares), max(shares)) if shares else None


def cost(summary: Summary) -> str:
    seconds = summary["fits"]["mean_seconds"]
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"
