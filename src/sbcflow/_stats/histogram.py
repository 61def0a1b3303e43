"""Bins for the rank histogram, and the band that each bin's count should fall in."""

import math
from dataclasses import dataclass

import numpy as np

from sbcflow._stats import binomial
from sbcflow._types import Floats, Ints

_RANKS_PER_BIN = 20
# Fewer bins could not show a cup, or a spike at one end.
_FEWEST_BINS = 5


@dataclass(frozen=True)
class Histogram:
    edges: Floats
    heights: Floats
    # The band of each bar, and the height that all should have.
    lower: Floats
    upper: Floats
    expected: float
    unit: str = "Count"


def rank_histogram(counts: Ints, edges: Ints, coverage: float) -> Histogram:
    """Each count is scaled to the commonest width, so that a wider bin is no taller."""
    n, widths = int(counts.sum()), np.diff(edges)
    usual = int(np.bincount(widths).argmax())
    lower, _, upper = histogram_band(n, edges, coverage)
    unit = "Count"
    if np.ptp(widths):
        unit += f" per {usual} ranks" if usual > 1 else " per rank"
    return Histogram(
        edges.astype(np.float64) - 0.5,
        bar_heights(counts, edges),
        lower * usual / widths,
        upper * usual / widths,
        n * usual / len(counts),
        unit,
    )


def bar_heights(counts: Ints, edges: Ints) -> Floats:
    widths = np.diff(edges)
    return np.asarray(np.add.reduceat(counts, edges[:-1]) * np.bincount(widths).argmax() / widths)


def equal_width_histogram(counts: Ints, bins: int | None, coverage: float) -> Histogram:
    """Of the quantiles rank / L as if they were continuous, with the artefacts that this has."""
    n, draws = int(counts.sum()), len(counts) - 1
    heights, edges = np.histogram(np.arange(draws + 1) / draws, bins or draws, weights=counts)
    lower, _, upper = histogram_band(n, np.arange(len(edges)), coverage)
    heights, lower, upper = np.array([heights, lower, upper], np.float64)
    return Histogram(edges, heights, lower, upper, n / len(heights))


def bin_edges(n: int, max_rank: int, bins: int | None = None) -> Ints:
    """Edges from 0 to max_rank + 1; bin i holds the ranks edges[i] <= rank < edges[i + 1].

    Widths differ by at most one. `bins` is capped at one bin per rank.
    """
    values = max_rank + 1
    if bins is None:
        bins = _choose_bins(n, values)
    elif bins < 1:
        raise ValueError(f"A histogram needs at least one bin, not {bins}.")
    bins = min(bins, values)
    return (np.arange(bins + 1, dtype=np.int64) * values + bins // 2) // bins


def histogram_band(n: int, edges: Ints, coverage: float = 0.99) -> tuple[Ints, Ints, Ints]:
    """Lower limit, median and upper limit of each bin's count. The band is pointwise."""
    if not 0 < coverage < 1:
        raise ValueError(f"Coverage must lie between 0 and 1, not {coverage}.")
    chances = np.diff(edges) / (edges[-1] - edges[0])
    tail = (1 - coverage) / 2
    lower, median, upper = (binomial.quantile(p, n, chances) for p in (tail, 0.5, 1 - tail))
    return lower, median, upper


def _choose_bins(n: int, values: int) -> int:
    """Near 20 ranks a bin, the number that leaves fewest bins of an odd width.

    A mix of two widths draws a comb that looks like a fault in the ranks.
    """
    target = min(max(n / _RANKS_PER_BIN, _FEWEST_BINS), values)
    fewest = max(math.ceil(target / math.sqrt(2)), min(_FEWEST_BINS, values))
    most = min(int(target * math.sqrt(2)), values)
    return min(
        range(fewest, most + 1),
        key=lambda bins: (min(values % bins, -values % bins), abs(math.log(bins / target))),
    )
