"""The simultaneous ECDF band of Säilynoja, Bürkner and Vehtari (2022), computed exactly.

The band joins central binomial intervals that each miss with probability at most gamma.
Gamma is tuned until the whole ECDF of uniform ranks stays inside with the wanted probability.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from sbcflow._stats import binomial
from sbcflow._types import Floats, Ints

# The search stops once the band misses this share of the allowed rate, or more.
_CLOSE_ENOUGH = 0.995
# Multiplications in a direct convolution above which the FFT is quicker.
_FFT_PAYS_OFF = 200_000


@lru_cache(maxsize=64)
def ecdf_band(n: int, max_rank: int, coverage: float = 0.99) -> tuple[Ints, Ints]:
    """Inclusive limits on the number of ranks <= k, for k = 0..max_rank.

    True coverage is never below `coverage`, and is as near to it as whole counts allow.
    The arrays are shared between callers, and so are read-only.
    """
    if n < 1 or max_rank < 1:
        raise ValueError(f"A band needs n >= 1 and max_rank >= 1, not {n} and {max_rank}.")
    if not 0 < coverage < 1:
        raise ValueError(f"Coverage must lie between 0 and 1, not {coverage}.")
    gamma = _tune_gamma(n, max_rank, 1 - coverage)
    lower, upper = (np.append(limit, n) for limit in _limits(n, max_rank, gamma))
    lower.flags.writeable = upper.flags.writeable = False
    return lower, upper


def escape_probability(n: int, max_rank: int, gamma: float) -> float:
    """The chance that uniform ranks leave the band of pointwise level gamma, to about 1e-12.

    Multinomial counts are independent Poisson counts given their total, so the mass still
    inside the band moves from one rank to the next by one fixed convolution.
    """
    lower, upper = _limits(n, max_rank, gamma)
    values = max_rank + 1
    least_step, step = _poisson(n / values)
    first, mass = 0, np.ones(1)
    # The band is symmetric, so the walk down from the top rank mirrors the walk up from 0,
    # and it is enough to walk half of the way and join the two.
    for k in range((values + 1) // 2):
        before = first, mass
        first += least_step
        start, stop = max(int(lower[k]) - first, 0), max(int(upper[k]) - first + 1, 0)
        first, mass = first + start, _convolve(mass, step)[start:stop]
        if not len(mass):
            return 1.0
    mirror_first, mirror = before if values % 2 else (first, mass)
    partner = n - mirror_first - first - np.arange(len(mass))
    exists = (partner >= 0) & (partner < len(mirror))
    least_total, total = _poisson(n)
    return max(1 - float(mass[exists] @ mirror[partner[exists]] / total[n - least_total]), 0.0)


def _limits(n: int, max_rank: int, gamma: float) -> tuple[Ints, Ints]:
    """The band for k = 0..max_rank - 1; at max_rank the count is always n."""
    lower = binomial.quantile(gamma / 2, n, np.arange(1, max_rank + 1) / (max_rank + 1))
    return lower, n - lower[::-1]


def _tune_gamma(n: int, max_rank: int, allowed: float) -> float:
    # By the union bound, the lower end of this bracket never misses too often.
    safe, unsafe = allowed / max_rank, 1.0
    gamma = allowed / min(max_rank, 20)
    attempts = 0
    while unsafe > safe * 1.001:
        escape = escape_probability(n, max_rank, gamma)
        if escape > allowed:
            unsafe = gamma
        elif escape >= _CLOSE_ENOUGH * allowed:
            return gamma
        else:
            safe = gamma
        # Escape is nearly proportional to gamma ** 0.9, except where few ranks make it jump.
        attempts += 1
        gamma *= ((1 + _CLOSE_ENOUGH) / 2 * allowed / max(escape, allowed / 10)) ** (1 / 0.9)
        if attempts > 4 or not safe < gamma < unsafe:
            gamma = math.sqrt(safe * unsafe)
    return safe


def _poisson(mean: float) -> tuple[int, Floats]:
    """The least count that matters, and the Poisson probabilities from there up."""
    reach = 9 * math.sqrt(mean)
    least = max(int(mean - reach), 0)
    # Ratios of neighbours keep the digits that log-factorials of large counts would lose.
    ratios = mean / np.arange(least + 1, int(mean + reach) + 20)
    weights = np.cumprod(np.append(1.0, ratios))
    return least, weights / weights.sum()


def _convolve(a: Floats, b: Floats) -> Floats:
    if len(a) * len(b) < _FFT_PAYS_OFF:
        return np.convolve(a, b)
    length = len(a) + len(b) - 1
    padded = next_fast_len(length, real=True)
    result: Floats = irfft(rfft(a, padded) * rfft(b, padded), padded)[:length]
    return result
