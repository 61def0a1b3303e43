"""The points at which a compiled program is compared with the interpreter."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import cycle

import numpy as np

from sbcflow._engines.stanli.built import PARAMETERS
from sbcflow._engines.stanli.comparison import Trial
from sbcflow._engines.stanli.starts import RADIUS, completed
from sbcflow._engines.stanli.ways import Binding
from sbcflow._types import Floats, Values

# In sds of the truths. The widest reach branches that few simulations take.
_DISTANCES = (1, 0.2, 2, 0.02, 1, 0.5, 3)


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
        pairs = zip(range(further - len(starts)), cycle(own), cycle(_DISTANCES))
        around = [truth + distance * sds * rng.normal(size=size) for _, truth, distance in pairs]
        trials.append(Trial(binding, own + around + starts))
    return trials


def _located(binding: Binding, truths: Sequence[Values], rng: np.random.Generator) -> list[Floats]:
    """Without those that break the parameters' constraints."""
    points = []
    for truth in truths:
        with suppress(ValueError, TypeError, AttributeError):
            points.append(completed(binding.of_file(PARAMETERS), truth, rng))
    return [point for point in points if np.isfinite(point).all()]
