"""The rank of a true value among posterior draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbcflow._types import Array, Floats, Ints

# Differences below this, or below this share of a value, are taken for rounding.
_ROUNDING = 1e-13
# A sum of data may lose more than that, but then shows in draws that are all exactly alike.
_CANCELLATION = 1e-9


@dataclass(frozen=True)
class Ranks:
    rank: Ints
    # Draws equal to the truth; all of them where a quantity is constant.
    ties: Ints
    # False where the truth or a draw is NaN. That rule treats them alike, so it biases nothing.
    valid: Array


def without_rounding_noise(points: Floats) -> Floats:
    """Rows of the truth and its draws, with each one that varies only by rounding made constant.

    Two programs round a correlation matrix's diagonal differently, which ranks would expose.
    """
    truth, least, most = points[:, 0], points[:, 1:].min(axis=1), points[:, 1:].max(axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        extent, size = np.maximum(most, truth) - np.minimum(least, truth), np.abs(truth)
        limit = _ROUNDING + size * np.where(least == most, _CANCELLATION, _ROUNDING)
        constant = extent < limit
    return np.where(constant[:, None], truth[:, None], points) if constant.any() else points


def rank_among(truth: Floats, draws: Floats, uniform: Callable[[int], float]) -> Ranks:
    """Count draws (rows, L) below truth (rows); `uniform(row)`, in [0, 1), splits a row's ties."""
    below = (draws < truth[:, None]).sum(axis=-1)
    ties = (draws == truth[:, None]).sum(axis=-1)
    for row in np.flatnonzero(ties):
        below[row] += int(uniform(int(row)) * (ties[row] + 1))
    return Ranks(below, ties, ~np.isnan(truth) & ~np.isnan(draws).any(axis=1))
