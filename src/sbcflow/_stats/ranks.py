"""The rank of a true value among posterior draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbcflow._types import Array, Floats, Ints


@dataclass(frozen=True)
class Ranks:
    rank: Ints
    # Draws equal to the truth; all of them where a quantity is constant.
    ties: Ints
    # False where the truth or a draw is NaN. That rule treats them alike, so it biases nothing.
    valid: Array


def rank_among(truth: Floats, draws: Floats, uniform: Callable[[int], float]) -> Ranks:
    """Count draws (rows, L) below truth (rows); `uniform(row)`, in [0, 1), splits a row's ties."""
    below = (draws < truth[:, None]).sum(axis=-1)
    ties = (draws == truth[:, None]).sum(axis=-1)
    for row in np.flatnonzero(ties):
        below[row] += int(uniform(int(row)) * (ties[row] + 1))
    return Ranks(below, ties, ~np.isnan(truth) & ~np.isnan(draws).any(axis=1))
