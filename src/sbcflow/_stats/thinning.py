"""Which draws of a Markov chain to rank: Algorithms 1 and 2 of Talts et al."""

import math
from dataclasses import dataclass

import numpy as np

from sbcflow._stats.ess import quantile_ess, quantile_ess_in_passes
from sbcflow._types import Floats, Ints

# A rerun of exactly L / ESS times the length would fall short again half of the time.
_RERUN_MARGIN = 1.25
# Correlations between indicators: more than Algorithm 2 leaves, and little enough to ignore.
EXCESSIVE, _NEGLIGIBLE = 0.15, 0.05
_MOST_WALKERS, _MOST_SERIES = 5000, 16


@dataclass(frozen=True)
class Mixing:
    """How well a chain mixed, judged by its worst quantity."""

    # The least ESS over quantities and indicators; NaN if every indicator is constant.
    ess: float
    # 2 if the chain is antithetic, in which case `ess` is that of every second draw.
    stride: int = 1


def least_ess(draws: Floats) -> float:
    return _least(quantile_ess(draws))


def assess(draws: Floats) -> Mixing:
    """Algorithm 2's measure of draws (quantities, chains, n)."""
    least = []
    for ess in quantile_ess_in_passes(draws):
        # The mean over indicators, since the tails of an antithetic chain look ordinary.
        if (ess - draws[0].size).sum(axis=1, where=~np.isnan(ess)).max() > 0:
            return Mixing(least_ess(draws[..., ::2]), stride=2)
        least.append(_least(ess))
    return Mixing(_least(np.array(least)))


def rerun_length(length: int, mixing: Mixing, draws: int, longest: int) -> int | None:
    """How long a chain should give `draws` effective draws; None if no longer run is due."""
    if not mixing.ess < draws or length >= longest:
        return None
    return min(longest, math.ceil(length * _RERUN_MARGIN * draws / mixing.ess))


def spread(chains: int, length: int, draws: int, stride: int = 1) -> tuple[Ints, Ints]:
    """Chain and iteration of `draws` states, evenly spaced over every `stride`-th state."""
    usable = math.ceil(length / stride)
    if chains * usable < draws:
        usable, stride = length, 1
    chain, step = np.divmod(np.arange(1, draws + 1) * (chains * usable) // draws - 1, usable)
    return chain, step * stride


def interleaved_chains(draws: Floats) -> int:
    """How many chains take turns in draws (quantities, runs, n), as an ensemble's walkers do.

    A draw then resembles the one a full turn earlier more than any in between.
    """
    quantities, _, n = draws.shape
    lags = min(n // 2, _MOST_WALKERS)
    if lags < 4:
        return 1
    # Ranks, so that no outlier decides it.
    series = draws[:: quantities // _MOST_SERIES + 1].reshape(-1, n)
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in series], np.float64)
    ranks -= ranks.mean(axis=1, keepdims=True)
    spectrum = np.fft.rfft(ranks, 1 << (n + lags).bit_length())
    products = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=0))[1 : lags + 1]
    squares, lag = (ranks**2).sum(axis=0).cumsum(), np.arange(1, lags + 1)
    distances = (squares[n - 1 - lag] + squares[-1] - squares[lag - 1] - 2 * products) / (n - lag)
    # The first lag as close as any, since walkers that never moved are as close after two turns.
    turn = int((distances <= distances.min() + 1e-9 * distances.max()).argmax()) + 1
    # Two that take turns look like an antithetic chain, which `assess` deals with.
    if turn < 3:
        return 1
    margin = min(max(0.15, 7 / math.sqrt(n - turn)), 0.8)
    return turn if distances[turn - 1] < (1 - margin) * distances[: turn - 1].min() else 1


def lag_correlations(draws: Floats) -> Floats:
    """(quantities, 2, lags) of draws (quantities, n), for indicators of location and of spread.

    Up to a quarter of n; zero where an indicator is constant.
    """
    n = draws.shape[1]
    with np.errstate(invalid="ignore"):
        deviations = draws - np.median(draws, axis=1, keepdims=True)
        both = np.stack([deviations, np.abs(deviations)], axis=1)
        above = both > np.median(both, axis=2, keepdims=True)
    spectrum = np.fft.rfft(above - above.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[..., : n // 4 + 1]
    correlations: Floats = covariance / np.maximum(covariance[..., :1], 1e-9)
    return correlations


def further_stride(correlations: Floats) -> int:
    """How much more to thin a quantity, given its `lag_correlations` averaged over fits."""
    worst = correlations.max(axis=0)[1:]
    if not worst.size or worst[0] < EXCESSIVE:
        return 1
    return 1 + int(np.append(worst[:-1] < _NEGLIGIBLE, True).argmax())


def _least(ess: Floats) -> float:
    return float(np.fmin.reduce(ess, axis=None, initial=np.nan))
