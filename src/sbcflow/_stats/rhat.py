"""Rank-normalised split R-hat, as R's posterior::rhat computes it, for all quantities at once."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import Literal

import numpy as np

from sbcflow._stats.ess import SHORTEST_CHAIN, in_passes, split_chains
from sbcflow._types import Floats, Ints

# Sorting is most of the cost. From this many quantities and draws to half a chain, histograms
# first show which quantities cannot have the largest R-hat.
_MANY_QUANTITIES, _MANY_DRAWS = 40, 200
# A quantity with more than this share of its draws in one bin is never set aside.
_BINS, _FULLEST_BIN = 128, 0.08


def largest_rhat(draws: Floats) -> float:
    quantities, _, n = draws.shape
    if quantities >= _MANY_QUANTITIES and n >= 2 * _MANY_DRAWS:
        gaps = np.concatenate(list(map(_rough_gaps, in_passes(draws))))
        draws = draws[~(gaps < 0.85 * np.fmax.reduce(gaps) - 0.5)]
    return float(np.fmax.reduce(rhat(draws)))


def rhat(draws: Floats) -> Floats:
    """The larger of bulk and folded R-hat of draws (quantities, chains, n); NaN if undefined."""
    if draws.shape[2] < SHORTEST_CHAIN or not len(draws):
        return np.full(len(draws), np.nan)
    return np.concatenate(list(map(_rhat, in_passes(draws))))


def _rhat(draws: Floats) -> Floats:
    quantities, chains, n = draws.shape
    length, size = n // 2, 2 * chains * (n // 2)
    # Everything stays in sorted order, with each value labelled by its half of a chain.
    ordered, origin = _sorted_rows(split_chains(draws).reshape(quantities, size), None)
    middle = ordered[:, size // 2 - 1 : size // 2 + 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        median = np.median(draws, axis=(1, 2)) if n % 2 else (middle[:, 0] + middle[:, 1]) / 2
        # Distances from the median form two sorted runs, which a stable sort merely merges.
        turned = np.concatenate([np.arange(size // 2)[::-1], np.arange(size // 2, size)])
        folded, among = _sorted_rows(
            np.abs(ordered.take(turned, axis=1) - median[:, None]), "stable"
        )
        half = origin // length
        labels = np.concatenate(
            [half, half.take(turned, axis=1).take(among) + 2 * chains * quantities]
        )
        scores = _normal_scores(np.concatenate([ordered, folded]))
        means = np.bincount(labels.ravel(), scores.ravel()).reshape(-1, 2 * chains) / length
        centre, squared_means = means.sum(axis=1), np.einsum("ij,ij->i", means, means)
        between = (squared_means - centre**2 / (2 * chains)) / (2 * chains - 1)
        residual = np.maximum(np.einsum("ij,ij->i", scores, scores) - length * squared_means, 0)
        ratios = between / (residual / (size - 2 * chains)) + (length - 1) / length
        # Folding a quantity with two values can leave a constant.
        ratios[quantities:][folded[:, 0] == folded[:, -1]] = np.nan
        result: Floats = np.sqrt(np.fmax(ratios[:quantities], ratios[quantities:]))
    result[~(ordered[:, 0] < ordered[:, -1])] = np.nan
    return result


@lru_cache(maxsize=64)
def chance_rhat(quantities: int, chains: int, n: int) -> float:
    """The R-hat that independent draws pass, in any of the quantities, once in a thousand fits."""
    groups, length = 2 * chains, max(n // 2, 2)
    between, within = groups - 1, groups * (length - 1)
    # Wilson and Hilferty's chi-squared quantile, then Bartlett's step from that to an F ratio.
    z, spread = -NormalDist().inv_cdf(0.001 / (2 * quantities)), 2 / (9 * between)
    chi_squared = between * (1 - spread + z * math.sqrt(spread)) ** 3
    ratio = math.expm1(chi_squared / (within + between / 2 - 1)) * within / between
    return math.sqrt((length - 1 + ratio) / length)


def _rough_gaps(draws: Floats) -> Floats:
    """How far the halves' means lie apart, in standard errors; NaN where bins are too coarse."""
    halves = split_chains(draws)
    quantities, groups, length = halves.shape
    low, high = halves.min(axis=(1, 2), keepdims=True), halves.max(axis=(1, 2), keepdims=True)
    with np.errstate(all="ignore"):
        halves -= low
        halves *= (_BINS - 0.5) / (high - low)
        bins = halves.astype(np.uint8) & (_BINS - 1)
    starts = np.arange(quantities * groups).reshape(quantities, groups, 1) * _BINS
    counts = np.bincount((starts + bins).ravel(), minlength=starts.size * _BINS)
    counts = counts.reshape(quantities, groups, _BINS)
    totals = counts.sum(axis=1)
    reached = totals.cumsum(axis=1)
    # Folded about the edge that is nearest to the median.
    edge = (2 * reached - totals < groups * length).sum(axis=1, keepdims=True)
    distance = np.abs(2 * (np.arange(_BINS) - edge) + 1) // 2
    distance += np.arange(quantities)[:, None] * _BINS
    folded = np.bincount(distance.ravel(), totals.ravel(), totals.size).reshape(totals.shape)
    table = _score_table(groups * length)
    doubled = (2 * folded.cumsum(axis=1) - folded - 1).astype(np.int64).take(distance)
    scores = table.take(np.stack([2 * reached - totals - 1, doubled], axis=2), mode="clip")
    gaps: Floats = np.sqrt((counts @ scores).var(axis=1, ddof=1).max(axis=1) / length)
    gaps[totals.max(axis=1) > _FULLEST_BIN * groups * length] = np.nan
    return gaps


def _sorted_rows(values: Floats, kind: Literal["stable"] | None) -> tuple[Floats, Ints]:
    """Each row sorted, and where in the flattened `values` each element came from."""
    order = values.argsort(axis=1, kind=kind)
    order += np.arange(0, values.size, values.shape[1])[:, None]
    return values.take(order), order


def _normal_scores(ordered: Floats) -> Floats:
    """Each sorted row through its average ranks and the normal quantile function."""
    rows, size = ordered.shape
    flat = ordered.ravel()
    starts_run = np.empty(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=starts_run[1:-1])
    starts_run[::size] = True
    table = _score_table(size)
    scores = np.tile(table[::2], rows)
    tied = np.flatnonzero(~(starts_run[:-1] & starts_run[1:]))
    first, last = tied[starts_run[tied]], tied[starts_run[tied + 1]]
    scores[tied] = table[first % size + last % size].repeat(last - first + 1)
    return scores.reshape(rows, size)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Floats:
    """The score of each whole and half rank; importing SciPy for it would cost a job 0.2 s."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((half / 2 + 5 / 8) / (size + 1 / 4)) for half in range(2 * size - 1)])
