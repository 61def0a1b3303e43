"""Functions of a draw whose means are zero under a distribution that can be drawn from exactly."""

from statistics import NormalDist

import numpy as np

from sbcflow._types import Array, Floats

_KNOTS = np.linspace(-3, 3, 61)
_LEVELS = list(map(NormalDist().cdf, _KNOTS))
# For a normal, the slope of the mean of min(z * z, 9) by the log of its sd.
_PER_LOG_SD = 1.94
# Cutting off what lies beyond it takes nearly 10% off the sd of a t with 4 degrees of freedom.
_FAR_OUT = 2.75
TAIL_SHARE = 2 * NormalDist().cdf(-_FAR_OUT)


class ExactScores:
    """The centre of each variable, its width, and the widths along the principal axes.

    Then the means of those two kinds of width. All are in units of a bias in sds, or of the log of
    an sd's ratio. The variables are first made normal, so that skew and tails add no noise.
    """

    def __init__(self, exact: Floats) -> None:
        """From many exact (draws, variables)."""
        self._quantiles = np.quantile(exact, _LEVELS, axis=0).T
        variances, axes = np.linalg.eigh(np.cov(self._normal(exact).T))
        # The axes of a simplex include one with next to no width, and equal ones are arbitrary.
        is_telling = (variances > 0.05) & (np.abs(np.log(np.abs(variances))) > 0.2)
        self._axes = axes[:, is_telling] / np.sqrt(variances[is_telling])
        self._means: Floats | float = 0.0
        scores = self.of(exact)
        self._means, self.variances = scores.mean(axis=0), scores.var(axis=0)

    @property
    def axes(self) -> int:
        return int(self._axes.shape[1])

    def of(self, draws: Floats) -> Floats:
        """As (draws, scores)."""
        z = self._normal(draws)
        widths = [np.minimum(each**2, 9) / _PER_LOG_SD for each in (z, z @ self._axes)]
        pooled = [each.mean(axis=1, keepdims=True) for each in widths if each.size]
        scores: Floats = np.hstack([z, *widths, *pooled]) - self._means
        return scores

    def far_out(self, scores: Floats) -> Array:
        """As (draws, variables). A share `TAIL_SHARE` of exact draws is."""
        return np.abs(scores[:, : len(self._quantiles)]) > _FAR_OUT

    def _normal(self, draws: Floats) -> Floats:
        columns = zip(draws.T, self._quantiles, strict=True)
        return np.column_stack([np.interp(column, own, _KNOTS) for column, own in columns])
