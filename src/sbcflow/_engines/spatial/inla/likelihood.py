"""Each cluster's log likelihood as a function of its logit, household effects integrated out.

A household's integral is one-dimensional and depends only on its size and count, so a few dozen
tables serve thousands of households.
"""

import math
from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from sbcflow._engines.spatial.inla.households import Integral
from sbcflow._types import Floats, Ints

LOGIT_LIMIT = 24.0
_STEP = 0.4
_LOGITS = np.linspace(-LOGIT_LIMIT, LOGIT_LIMIT, round(2 * LOGIT_LIMIT / _STEP) + 1)
# Quintic, since the Laplace corrections need four derivatives.
_DEGREE = 5


class Counts:
    """How many households of each kind, a pair of size and positives, each cluster has."""

    def __init__(
        self, cluster: Ints, size: Ints, y: Ints, clusters: int, integral: Integral
    ) -> None:
        self.integral = integral
        base = size.max() + 1
        kinds, kind = np.unique(size * base + y, return_inverse=True)
        self.size, self.y = np.divmod(kinds, base)
        self.table = np.zeros((clusters, len(kinds)))
        np.add.at(self.table, (cluster, kind), 1)
        prevalence = (y.sum() + 0.5) / (size.sum() + 1)
        self.pooled_logit = math.log(prevalence / (1 - prevalence))
        # Fisher information about a typical cluster's logit.
        self.information = float(size.sum() * prevalence * (1 - prevalence) / clusters)


class Likelihood:
    """The two parts that `households` defines, for several values of tau."""

    def __init__(self, counts: Counts, taus: Floats) -> None:
        self.columns = len(taus)
        tables = [counts.integral(counts.size, counts.y, _LOGITS, tau) for tau in taus]
        self.main, self.adjustment = (
            _Curves(counts, np.stack(part, axis=1)) for part in zip(*tables, strict=True)
        )


class _Curves:
    """A piecewise polynomial for each cluster and tau, from values by kind, tau and logit."""

    def __init__(self, counts: Counts, values: Floats) -> None:
        by_kind = values.reshape(-1, len(_LOGITS)) @ _derivatives_at_knots()
        by_cluster = counts.table @ by_kind.reshape(len(counts.size), -1)
        self._knots = by_cluster.reshape(-1, _DEGREE + 1)
        pieces = len(_LOGITS) - 1
        self._first = np.arange(0, len(self._knots), pieces).reshape(-1, values.shape[1])

    def __call__(self, logits: Floats, orders: tuple[int, ...]) -> list[Floats]:
        """The derivatives of the given orders; `logits` and each result are (clusters, taus)."""
        inside = np.clip(logits, -LOGIT_LIMIT, LOGIT_LIMIT - 1e-9)
        piece = ((inside + LOGIT_LIMIT) / _STEP).astype(np.intp)
        offset = inside - _LOGITS[piece]
        at_knot = self._knots.take(self._first + piece, axis=0).transpose(2, 0, 1).copy()
        scaled = [offset / (power + 1) for power in range(_DEGREE)]

        def taylor(order: int) -> Floats:
            total: Floats = at_knot[_DEGREE]
            for power in reversed(range(_DEGREE - order)):
                total = at_knot[order + power] + total * scaled[power]
            return total

        results = [taylor(order) for order in orders]
        if 0 in orders and np.abs(logits).max() > LOGIT_LIMIT:
            # Continued as a line, which keeps it concave for a step that overshoots.
            results[orders.index(0)] += taylor(1) * (logits - inside)
        return results


@cache
def _derivatives_at_knots() -> Floats:
    """The linear map from values on the grid to the spline's derivatives at each piece's start."""
    spline = make_interp_spline(_LOGITS, np.eye(len(_LOGITS)), k=_DEGREE)
    derivatives = np.array([spline(_LOGITS[:-1], order) for order in range(_DEGREE + 1)])
    return derivatives.T.reshape(len(_LOGITS), -1)
