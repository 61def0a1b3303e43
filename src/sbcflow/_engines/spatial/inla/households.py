"""log E[p^y (1 - p)^(size - y)], where logit(p) is normal with a given mean and sd `tau`.

Both functions return it as the sum of two tables, with a row for each pair of size and y and a
column for each mean. The first sets the latent field's mode; the second is an adjustment that is
applied at that mode.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from sbcflow._types import Floats, Ints

Integral = Callable[[Ints, Ints, Floats, float], tuple[Floats, Floats]]


def by_laplace(size: Ints, y: Ints, means: Floats, tau: float) -> tuple[Floats, Floats]:
    """The peak over the household's effect, and the effect's share of the log determinant.

    This equals INLA's Laplace approximation with the effects in the latent field, and shares its
    bias: with so few people to a household, it understates tau.
    """
    trials, positives, variance = size[:, None], y[:, None], tau**2
    # The mode solves logit + variance * trials * expit(logit) = target. The left side is convex
    # below 0 and concave above, so Newton's method from 0 approaches it without overshooting.
    target = means + variance * positives
    logits = np.zeros_like(target)
    step = np.ones_like(target)
    while np.abs(step).max() > 1e-9:
        p = expit(logits)
        stiffness = 1 + variance * trials * p * (1 - p)
        step = (target - logits - variance * trials * p) / stiffness
        logits += step
    p = expit(logits)
    peak = positives * logits - trials * np.logaddexp(0, logits)
    penalty = variance * (positives - trials * p) ** 2 / 2
    return np.asarray(peak - penalty, dtype=float), -np.log1p(variance * trials * p * (1 - p)) / 2


def by_quadrature(size: Ints, y: Ints, means: Floats, tau: float) -> tuple[Floats, Floats]:
    """By the trapezoid rule, exact to many digits once its step resolves both factors."""
    step = min(0.8, 1.2 / math.sqrt(size.max()) / tau)
    z = step * np.arange(-math.ceil(7 / step), math.ceil(7 / step) + 1)
    weights = np.exp(-(z**2) / 2)
    logits = means + tau * z[:, None]
    log_failure = -np.logaddexp(0, logits)
    table = np.empty((len(size), len(means)))
    for kind, (trials, positives) in enumerate(zip(size, y, strict=True)):
        terms = positives * logits + trials * log_failure
        top = terms.max(axis=0)
        table[kind] = top + np.log(weights @ np.exp(terms - top) / weights.sum())
    return table, np.zeros_like(table)


INTEGRALS: dict[str, Integral] = {"laplace": by_laplace, "quadrature": by_quadrature}
