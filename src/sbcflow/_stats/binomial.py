"""Binomial tails and quantiles, without the half second that importing scipy.stats costs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, ndtri

from sbcflow._types import Floats, Ints


def at_least(count: ArrayLike, n: int, chance: ArrayLike) -> Floats:
    """P(X >= count) for X ~ Binomial(n, chance), with full relative accuracy in the tail."""
    count = np.asarray(count)
    inside = np.clip(count, 1, n)
    tail = betainc(inside, n - inside + 1, chance)
    return np.where(count <= 0, 1.0, np.where(count > n, 0.0, tail))


def at_most(count: ArrayLike, n: int, chance: ArrayLike) -> Floats:
    """P(X <= count) for X ~ Binomial(n, chance)."""
    return at_least(n - np.asarray(count), n, 1 - np.asarray(chance))


def quantile(probability: float, n: int, chances: Floats) -> Ints:
    """For each chance, the least count with P(X <= count) >= probability."""
    z = ndtri(probability)
    guess = n * chances + z * np.sqrt(n * chances * (1 - chances))
    guess += (1 - 2 * chances) * (z * z - 1) / 6
    counts: Ints = np.clip(np.rint(guess), 0, n).astype(np.int64)
    # The skew-corrected guess is rarely off by more than one, so walking beats bisection.
    low = np.flatnonzero(at_most(counts, n, chances) < probability)
    while len(low):
        counts[low] += 1
        low = low[at_most(counts[low], n, chances[low]) < probability]
    high = np.flatnonzero(at_most(counts - 1, n, chances) >= probability)
    while len(high):
        counts[high] -= 1
        high = high[at_most(counts[high] - 1, n, chances[high]) >= probability]
    return counts
