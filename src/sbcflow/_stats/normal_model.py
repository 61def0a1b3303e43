"""The ranks that a normal posterior gives when its mean and sd are wrong.

The computed posterior is `bias` true sds too high and has `ratio` times the true sd. The truth
lies below its k-th draw with probability E Phi(bias + ratio * Z_k), where Z_k is the k-th of L
sorted standard normals. The model aims the tests and sizes errors; no p-value assumes it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr, ndtri, xlogy

from sbcflow._types import Floats, Ints

# Errors are estimated within these limits; beyond them the ranks hardly change.
LARGEST_BIAS = 5.0
LARGEST_RATIO = 20.0

_CELLS = 32
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)
_WEIGHTS /= _WEIGHTS.sum()
_BOUNDS = np.array([LARGEST_BIAS, math.log(LARGEST_RATIO)])


@dataclass(frozen=True)
class Fit:
    bias: float
    ratio: float
    deviance: float


class NormalModel:
    """Works on at most 32 cells of ranks, evenly spaced on the normal scale.

    That loses under 1% of the information on bias and sd, and makes the cost independent of L.
    The ranks 0 and L always have cells of their own.
    """

    def __init__(self, max_rank: int) -> None:
        values = max_rank + 1
        reach = -ndtri(1 / values)
        cuts = np.unique(np.rint(values * ndtr(np.linspace(-reach, reach, _CELLS - 1))))
        self.starts: Ints = np.append(0, cuts).astype(np.int64)
        self.uniform: Floats = np.diff(self.starts, append=values) / values
        k = cuts[:, None]
        # Each half comes from its own tail, where the beta quantile does not round to 1.
        self._sorted_draws = np.where(
            _NODES < 0,
            ndtri(betaincinv(k, values - k, ndtr(_NODES))),
            -ndtri(betaincinv(values - k, k, ndtr(-_NODES))),
        )

    def cells(self, counts: Ints) -> Ints:
        return np.add.reduceat(counts, self.starts)

    def chances(self, bias: ArrayLike, ratio: ArrayLike) -> Floats:
        """The probability of each cell, on the last axis."""
        bias, ratio = np.asarray(bias)[..., None, None], np.asarray(ratio)[..., None, None]
        below = ndtr(bias + ratio * self._sorted_draws) @ _WEIGHTS
        # The floor keeps one stray rank in an impossible cell from deciding a fit.
        chances: Floats = np.maximum(_per_cell(below, 1.0), 1e-12)
        return chances

    def slopes(self, bias: float, ratio: float) -> Floats:
        """Derivatives of the cell probabilities by bias (row 0) and by log ratio (row 1)."""
        scaled = ratio * self._sorted_draws
        density = np.exp(-0.5 * (bias + scaled) ** 2) / math.sqrt(2 * math.pi)
        return _per_cell(np.array([density, density * scaled]) @ _WEIGHTS, 0.0)

    def fit(self, cells: Ints, *, bias: bool, ratio: bool) -> Fit:
        """Maximum likelihood for the errors that are switched on.

        Fisher scoring needs about five evaluations; importing scipy.optimize alone would take
        longer than fitting hundreds of quantities.
        """
        free, n = np.array([[bias], [ratio]]), cells.sum()
        point, chances = np.zeros(2), self.uniform
        misfit = deviance(cells, chances)
        for _ in range(40):
            slopes = self.slopes(point[0], math.exp(point[1])) * free
            scores = slopes / chances
            step = np.linalg.solve(scores @ slopes.T + 1e-10 * np.eye(2), scores @ cells / n)
            step /= max(1.0, np.abs(step).max())
            while np.abs(step).max() > 5e-4:
                trial = np.clip(point + step, -_BOUNDS, _BOUNDS)
                trial_chances = self.chances(trial[0], math.exp(trial[1]))
                if (trial_misfit := deviance(cells, trial_chances)) < misfit:
                    point, chances, misfit = trial, trial_chances, trial_misfit
                    break
                step /= 2
            else:
                break
        return Fit(float(point[0]), math.exp(point[1]), misfit)


@lru_cache(maxsize=64)
def normal_model(max_rank: int) -> NormalModel:
    return NormalModel(max_rank)


def deviance(cells: Ints, chances: Floats) -> float:
    """Twice the log-likelihood by which these chances fall short of a perfect fit."""
    return 2 * float((xlogy(cells, cells / cells.sum()) - xlogy(cells, chances)).sum())


def _per_cell(cumulative: Floats, total: float) -> Floats:
    result = np.full((*cumulative.shape[:-1], cumulative.shape[-1] + 1), total)
    result[..., :-1] = cumulative
    result[..., 1:] -= cumulative
    return result
