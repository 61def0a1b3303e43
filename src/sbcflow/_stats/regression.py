"""Linear fits of many targets at once, each with its leave-one-out predictions.

Written on NumPy because importing scikit-learn would take longer than a typical job's fits.
Features and targets must be centred, and features must have unit variance.
"""

import math
from typing import NamedTuple

import numpy as np

from sbcflow._types import Floats

_PENALTIES = np.geomspace(1e-7, 1e2, 14)


class LinearFit(NamedTuple):
    weights: Floats
    held_out: Floats
    # The factor by which held-out squared errors flatter the fit.
    optimism: float


def ridge(features: Floats, targets: Floats) -> LinearFit:
    """Ridge regression, with the penalty that predicts each held-out target best."""
    n, width = features.shape
    # The smaller of the two Gram matrices gives the same singular vectors for less work.
    power, vectors = np.linalg.eigh(features.T @ features if width < n else features @ features.T)
    real = power > 1e-12 * power[-1]
    power, vectors = power[real], vectors[:, real]
    if width < n:
        vectors = features @ vectors / np.sqrt(power)

    projected = vectors.T @ targets
    errors = np.full(targets.shape, np.inf)
    penalties = np.empty(targets.shape[1])
    for penalty in _PENALTIES * n * math.sqrt(width):
        kept = vectors * (power / (power + penalty))
        leverage = 1 / n + (kept * vectors).sum(axis=1)
        trial = (targets - kept @ projected) / np.maximum(1 - leverage, 1e-12)[:, None]
        better = (trial**2).sum(axis=0) < (errors**2).sum(axis=0)
        errors[:, better], penalties[better] = trial[:, better], penalty
    weights = features.T @ (vectors @ (projected / (power[:, None] + penalties)))
    return LinearFit(weights, targets - errors, 1.0)


def best_single(features: Floats, targets: Floats) -> LinearFit:
    """Each target on the one feature nearest to it: a group's effect on that group's datum.

    Ridge cannot find that feature among more features than there are simulations.
    """
    n, width = features.shape
    slopes = features.T @ targets / n
    best = np.abs(slopes).argmax(axis=0)
    slopes *= np.arange(width)[:, None] == best
    chosen = features[:, best]
    leverage = (1 + chosen**2) / n
    errors = (targets - chosen * slopes.sum(axis=0)) / np.maximum(1 - leverage, 1e-12)
    # The choice saw every row, and the best of many noise features explains this much.
    return LinearFit(slopes, targets - errors, math.exp(3 * math.log(width) / n))
