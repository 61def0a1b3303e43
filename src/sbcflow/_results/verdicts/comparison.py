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
