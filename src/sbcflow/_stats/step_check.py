"""Tests one chain against the log density that it should follow.

A reversible step leaves the mean of any function of right draws as it is. So each draw is offered
a step up and a step down along some coordinates, and the expected changes are averaged.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from sbcflow._types import Array, Floats, Ints

FEWEST_DRAWS = 50
_MOST_TESTED, _MOST_REFERENCE, _MOST_COORDINATES, _TUNING_SIZE = 200, 250, 16, 8
# For a normal posterior: the scores' slopes, by a bias in sds and by the log of the sd's ratio.
_PER_BIAS, _PER_WIDTH = 0.398, 1.279

LogDensities = Callable[[Floats], Floats]


class StepScores(TypedDict):
    # By element, or in a large model by variable: the scores of the centre and of the width, and
    # the mean chance that a step is taken.
    rows: dict[str, list[float]]
    # Its mean is zero for right draws, and positive for an error of either sign.
    split: float


class Parts(NamedTuple):
    """Positions in a chain. The steps are fitted to its middle fifth, which is then not tested."""

    reference: Ints
    early: Ints
    late: Ints

    @classmethod
    def of(cls, length: int) -> "Parts":
        start, stop = 2 * length // 5, length - 2 * length // 5
        return cls(
            _evenly(start, stop, _MOST_REFERENCE),
            _evenly(0, start, _MOST_TESTED // 2),
            _evenly(stop, length, _MOST_TESTED // 2),
        )


def step_scores(
    reference: Floats,
    tested: Floats,
    log_densities: LogDensities,
    names: Sequence[str],
    variables: Sequence[str],
    movable: Array,
    rng: np.random.Generator,
) -> StepScores | None:
    """From (draws, coordinates) on the unconstrained scale. None if no coordinate varies.

    `tested` has the early draws and then as many late ones.
    """
    mean, sd = reference.mean(axis=0), reference.std(axis=0, ddof=1)
    movable = movable & (np.ptp(reference, axis=0) > 0)
    if not movable.any():
        return None
    chosen = _choose(np.flatnonzero(movable), variables, rng)
    steps = _steps(reference, chosen, movable, log_densities)
    up, down = _chances(tested, steps, log_densities)
    z = (tested[:, chosen] - mean[chosen]) / sd[chosen]

    def change(function: Callable[[Floats], Floats]) -> Floats:
        return up * (function(z + 1) - function(z)) + down * (function(z - 1) - function(z))

    centre, width = down - up, -change(lambda x: np.minimum(x**2, 9))
    skew = change(lambda x: x.clip(-2.5, 2.5) ** 3 / 3 - x.clip(-2.5, 2.5))
    # (draws, step, coordinate): what is left of each coordinate, which that step does not change.
    rest = np.tanh(z[:, None] - z[..., None] * steps[:, chosen] / sd[chosen])
    features = np.concatenate(
        [
            np.stack([centre, width / 2, skew / 2], axis=2),
            rest * centre[..., None],
            (2 * rest**2 - 0.8) * width[..., None] / 2,
        ],
        axis=2,
    )
    early, late = (half.mean(axis=0) for half in np.split(features, 2))
    scores = np.array([centre / _PER_BIAS, width / _PER_WIDTH, (up + down) / 2]).mean(axis=1)
    labels = names if len(names) <= _MOST_COORDINATES else variables
    columns = defaultdict(list)
    for column, coordinate in enumerate(chosen):
        columns[labels[coordinate]].append(column)
    rows = {label: scores[:, own].mean(axis=1).tolist() for label, own in columns.items()}
    return {"rows": rows, "split": float((early * late).sum())}


def _evenly(start: int, stop: int, most: int) -> Ints:
    count = min(stop - start, most)
    return start + np.arange(count) * (stop - start) // count


def _choose(coordinates: Ints, variables: Sequence[str], rng: np.random.Generator) -> Ints:
    """At random, with the variables taking turns."""
    taken: dict[str, int] = defaultdict(int)
    turns = []
    shuffled = rng.permutation(coordinates)
    for coordinate in shuffled:
        turns.append(taken[variables[coordinate]])
        taken[variables[coordinate]] += 1
    # Otherwise a large variable would always come first, and get the odd turn.
    return shuffled[np.lexsort((rng.random(len(turns)), np.array(turns)))[:_MOST_COORDINATES]]


def _steps(reference: Floats, chosen: Ints, movable: Array, log_densities: LogDensities) -> Floats:
    """A row for each chosen coordinate: one sd of it, with the others following as far as helps.

    On a ridge they must follow. In many dimensions their covariances are mostly noise.
    """
    count, size = reference.shape
    centred = (reference - reference.mean(axis=0)) * movable
    following = centred[:, chosen].T @ centred / (count - 1)
    own = np.arange(len(chosen)), chosen
    following /= np.sqrt(following[own])[:, None]
    alone = np.zeros_like(following)
    alone[own] = following[own]
    candidates = [alone + (1 - w) * (following - alone) for w in (0, size / (size + count / 2), 1)]
    trial = reference[_evenly(0, count, _TUNING_SIZE)]

    def acceptance(steps: Floats) -> float:
        up, down = _chances(trial, steps[:_TUNING_SIZE], log_densities)
        return float(np.sqrt(up * down).mean())

    best: Floats = max(candidates, key=acceptance)
    return best


def _chances(points: Floats, steps: Floats, log_densities: LogDensities) -> tuple[Floats, Floats]:
    """Barker's chances of accepting each step, up and down, as (points, steps)."""
    here = log_densities(points)
    # One step at a time, so that a large model needs no more memory than its draws.
    there = np.array([log_densities(np.vstack([points + step, points - step])) for step in steps])
    with np.errstate(invalid="ignore"):
        gain = there.reshape(len(steps), 2, -1) - here
    up, down = np.nan_to_num((1 + np.tanh(gain / 2)) / 2).transpose(1, 2, 0)
    return up, down
