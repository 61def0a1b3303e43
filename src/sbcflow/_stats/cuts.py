"""Looks for a cut along some value, beyond which something happens too often or too seldom."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from sbcflow._types import Array, Floats

TAIL_LEVELS = (0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99)
EVENT_LEVELS = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 15 / 16)


class Split(NamedTuple):
    """The side of a cut on which events are commoner."""

    cut: float
    is_below: bool
    events: int
    size: int
    events_elsewhere: int
    size_elsewhere: int
    # It allows for the search over the cuts and the sides.
    p_value: float


def round_cuts(values: Floats, levels: tuple[float, ...]) -> Floats:
    """Near those quantiles, with as few digits as keep them apart. NaN fills up any that repeat."""
    cuts, known = np.full(len(levels), np.nan), np.sort(values[np.isfinite(values)])
    if not len(known) or known[0] == known[-1]:
        return cuts
    # The least value has nothing below it, so the next one stands for it.
    lowest = known[known.searchsorted(known[0], "right")]
    exact = np.unique(known[(np.array(levels) * len(known)).astype(int)].clip(lowest))
    gaps = np.diff([known[0], *exact, np.inf])
    for index, value in enumerate(exact.tolist()):
        room = min(gaps[index], gaps[index + 1], abs(value) or np.inf) / 2
        cuts[index] = round(value, -math.floor(math.log10(room))) if 0 < room < np.inf else value
    return cuts


def count_p_values(observed: Floats, expected: Floats, variance: Floats) -> Floats:
    """Two-sided, for sums of independent indicators, by Bennett's inequality.

    Their chances differ, so an exact tail would need each of them to be stored.
    """
    variance = np.maximum(variance, 1e-12)
    ratio = np.abs(observed - expected) / variance
    bounds: Floats = 2 * np.exp(-variance * (xlogy(1 + ratio, 1 + ratio) - ratio))
    return bounds.clip(max=1)


def best_split(values: Floats, events: Array) -> Split | None:
    """By Fisher's exact test. None if the values, or the events among them, do not vary."""
    is_known = np.isfinite(values)
    values, events = values[is_known], events[is_known]
    cuts = round_cuts(values, EVENT_LEVELS)
    total, size = int(events.sum()), len(events)
    if not 0 < total < size:
        return None
    splits = []
    for cut in cuts[np.isfinite(cuts)].tolist():
        below = values < cut
        is_below = bool(events[below].sum() * size > total * below.sum())
        inside = below == is_below
        count, part = int(events[inside].sum()), int(inside.sum())
        p_value = min(2 * len(cuts) * _at_least(count, part, total, size), 1)
        splits.append(Split(cut, is_below, count, part, total - count, size - part, p_value))
    return min(splits, key=lambda split: split.p_value, default=None)


def _at_least(count: int, part: int, total: int, size: int) -> float:
    """The hypergeometric tail. Importing scipy.stats for it would take half a second."""

    def log_choices(n: int, k: Array | int) -> Floats:
        logs: Floats = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return logs

    counts = np.arange(count, min(part, total) + 1)
    ways = log_choices(part, counts) + log_choices(size - part, total - counts)
    return float(np.exp(ways - log_choices(size, total)).sum())
