"""Which draws of a Markov chain to rank: Algorithms 1 and 2 of Talts et al."""

import math
from dataclasses import dataclass

import numpy as np

from sbcflow._stats.ess import quantile_ess
from sbcflow._types import Floats, Ints

# A rerun of exactly L / ESS times the length would fall short again half of the time.
_RERUN_MARGIN = 1.25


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
    ess = quantile_ess(draws)
    # The mean over indicators, since the tails of an antithetic chain look ordinary.
    if (ess - draws[0].size).sum(axis=1, where=~np.isnan(ess)).max() > 0:
        return Mixing(least_ess(draws[..., ::2]), stride=2)
    return Mixing(_least(ess))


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


def _least(ess: Floats) -> float:
    return float(np.fmin.reduce(ess, axis=None, initial=np.nan))
