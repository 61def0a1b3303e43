"""Four tests that discrete ranks are uniform. Each p-value is exact or errs upwards."""

import math
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri, rel_entr

from sbcflow._stats import binomial
from sbcflow._stats.bands import escape_probability
from sbcflow._stats.normal_model import normal_model
from sbcflow._types import Floats, Ints

# Gamma is rounded up to a grid, so that quantities share the costly exact computation.
_GAMMA_STEPS_PER_DOUBLING = 8
# Added to probabilities that come from a subtraction or an FFT, to cover rounding error.
_ROUNDING = 1e-10
# Scores are rounded to whole numbers with this sd, which costs 0.03% of their information.
_SCORE_SD = 16
_TILTS = np.geomspace(1e-5, 10, 200)


def gamma_statistic(counts: Ints) -> float:
    """Twice the least binomial tail probability of any point of the ECDF."""
    below = np.cumsum(counts)
    n, below = int(below[-1]), below[:-1]
    chances = np.arange(1, len(counts)) / len(counts)
    high = below > n * chances
    below, chances = np.where(high, n - below, below), np.where(high, chances[::-1], chances)
    # A tail is at least Phi(-sqrt(distance)) (Zubkov and Serov), which rules out most points.
    distance = 2 * (rel_entr(below, n * chances) + rel_entr(n - below, n * (1 - chances)))
    likeliest = distance.argmax()
    tail = float(binomial.at_most(below[likeliest], n, chances[likeliest]))
    rivals = distance >= ndtri(min(tail, 0.5)) ** 2
    return 2 * float(binomial.at_most(below[rivals], n, chances[rivals]).min(initial=tail))


def gamma_p_value(counts: Ints) -> float:
    gamma, max_rank = gamma_statistic(counts), len(counts) - 1
    union_bound = min(max_rank * gamma, 1.0)
    if union_bound < _ROUNDING:
        return union_bound
    # Strictly above gamma, since the band holds the outcomes that tie with its level.
    step = math.ceil(_GAMMA_STEPS_PER_DOUBLING * math.log2(gamma) + 1e-6)
    if step > 0:
        return union_bound
    return min(_escape_at_step(int(counts.sum()), max_rank, step) + _ROUNDING, union_bound)


@lru_cache(maxsize=16_384)
def _escape_at_step(n: int, max_rank: int, step: int) -> float:
    return escape_probability(n, max_rank, 2 ** (step / _GAMMA_STEPS_PER_DOUBLING))


def ends_p_value(counts: Ints) -> float:
    """One-sided: are there too many ranks of 0 and L together?"""
    return float(binomial.at_least(counts[0] + counts[-1], int(counts.sum()), 2 / len(counts)))


class ScoreTest:
    """A two-sided test on the sum of one score per rank, against the sum's exact distribution."""

    def __init__(self, n: int, scores: Floats, chances: Floats) -> None:
        sd = math.sqrt(chances @ scores**2)
        # With one draw the spread score is constant, and only rounding error is left of it.
        self.scores: Ints = np.rint(scores * (_SCORE_SD / sd if sd > 1e-6 else 0)).astype(np.int64)
        self._n = n
        self._tilts = np.concatenate([-_TILTS, _TILTS])
        exponents = np.outer(self._tilts, self.scores) + np.log(chances)
        self._cumulants = n * np.logaddexp.reduce(exponents, axis=1)

        # By Chernoff's bound, sums outside this window have probability below exp(-35).
        limits = (self._cumulants + 35) / self._tilts
        self._least = most = 0
        if self.scores.any():
            self._least = math.floor(limits[self._tilts < 0].max())
            most = math.ceil(limits[self._tilts > 0].min())
        size = next_fast_len(most - self._least + 1, real=True)
        one_rank = np.bincount(self.scores % size, chances, minlength=size)
        mass = np.roll(irfft(rfft(one_rank) ** n, size), -self._least)
        # Raising to the n-th power multiplies the relative rounding error by n.
        rounding = _ROUNDING + n * 1e-15
        self._at_most = np.cumsum(mass) + rounding
        self._at_least = np.cumsum(mass[::-1])[::-1] + rounding

    def p_value(self, cells: Ints) -> float:
        total = int(self.scores @ cells)
        index = min(max(total - self._least, 0), len(self._at_most) - 1)
        # Chernoff's bound takes over where the tail is smaller than the FFT can resolve.
        bound = math.exp(min((self._cumulants - self._tilts * total).min(), 0))
        return min(2 * float(min(self._at_most[index], self._at_least[index], bound)), 1.0)

    def power_z(self, chances: Floats, level: float) -> Floats:
        """Normal quantile of the chance to reject, if the cells had these rows of chances."""
        low = self._least + np.count_nonzero(self._at_most <= level / 2) - 0.5
        high = self._least + np.count_nonzero(self._at_least > level / 2) - 0.5
        mean = chances @ self.scores
        variance = np.maximum(chances @ self.scores**2 - mean**2, 1e-12)
        margin = np.maximum(low - self._n * mean, self._n * mean - high)
        z: Floats = margin / np.sqrt(self._n * variance)
        return z


@lru_cache(maxsize=16)
def score_tests(n: int, max_rank: int) -> tuple[ScoreTest, ScoreTest]:
    """The tests most sensitive to a small bias and to a small sd error in a normal posterior."""
    model = normal_model(max_rank)
    location, spread = model.slopes(0.0, 1.0) / model.uniform
    return ScoreTest(n, location, model.uniform), ScoreTest(n, spread, model.uniform)
