"""The points at which a compiled program is compared with the interpreter."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle, islice

import numpy as np

from sbcflow._engines.stanli.built import PARAMETERS
from sbcflow._engines.stanli.comparison import Trial
from sbcflow._engines.stanli.starts import RADIUS, completed
from sbcflow._engines.stanli.ways import Binding
from sbcflow._types import Floats, Values

# In sds of the truths. The widest reach branches that few simulations take.
_NEAR, _FAR = (0.3, 0.03, 0.3), (1, 2, 1, 3)


def trials_around(given: Sequence[tuple[Binding, Sequence[Values]]], further: int) -> list[Trial]:
    """For each data set: its values of the parameters, and so many `further` points.

    Those lie around the values, and where a sampler starts. Data that the program refuses are
    left out.
    """
    rng, located = np.random.default_rng(given[0][0].seed), []
    for binding, truths in given:
        with suppress(RuntimeError):
            size = binding.of_file(PARAMETERS).n_unconstrained
            located.append((binding, size, _located(binding, truths, rng)))
    trials = []
    for binding, size, own in located:
        alike = [point for _, other, points in located for point in points if other == size]
        sds = np.std(alike, axis=0) if len(alike) > 2 else np.ones(size)
        sds = np.where(sds > 0, sds, 1)
        starts = list(rng.uniform(-RADIUS, RADIUS, (further // 8 if own else further, size)))
        count = (further - len(starts)) // 2
        near, far = (_around(own, count, np.outer(each, sds), rng) for each in (_NEAR, _FAR))
        trials.append(Trial(binding, own + near, far + starts))
    return trials


def _around(
    centres: list[Floats], count: int, distances: Floats, rng: np.random.Generator
) -> list[Floats]:
    pairs = islice(zip(cycle(centres), cycle(distances)), count)
    return [centre + rng.normal(0, distance) for centre, distance in pairs]


def _located(binding: Binding, truths: Sequence[Values], rng: np.random.Generator) -> list[Floats]:
    """Without those that break the parameters' constraints."""
    points = []
    for truth in truths:
        with suppress(ValueError, TypeError, AttributeError):
            points.append(completed(binding.of_file(PARAMETERS), truth, rng))
    return [point for point in points if np.isfinite(point).all()]
