"""A library's log density, as the agreement check takes it."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sbcflow._engines.library.written import Latent, Written, split_point
from sbcflow._inputs.references import element_name
from sbcflow._protocol import FitError, Located, Posterior, RuledOut
from sbcflow._types import Array, Floats, Values

# As shares of a variable's largest element: a match, and a miss that rounding could explain.
_SAME, _NEAR = 1e-8, 1e-4
_STEP = 1e-6


class LibraryPosterior(Posterior):
    """A discrete value is spread evenly over the numbers that round to it, which keeps it exact."""

    def __init__(self, model: Written, seed: int, recorded: Sequence[str]) -> None:
        self._model, self._seed, self._recorded = model, seed, recorded
        self._names, self._discrete, self._circular = _coordinates(tuple(model.latents.items()))
        self.discrete = np.flatnonzero(self._discrete).tolist()
        self.dim = len(self._names)

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        density, gradient = self._model.log_density_gradient(point)
        if self._circular.any() and (np.abs(point[self._circular]) > np.pi).any():
            return -np.inf, gradient
        return density, gradient

    def constrain(self, point: Floats) -> Floats:
        values = self.variables(point[None, None], self._seed)
        return np.concatenate([values[name].ravel() for name in self._model.latents])

    def variables(self, points: Floats, seed: int) -> dict[str, Array]:
        return self._model.expanded(self._recorded, points)

    def locate(self, truth: Values) -> Located:
        point = point_of(self._model, truth)
        if self._discrete.any():
            rng = np.random.default_rng([self._seed, 1])
            point += self._discrete * rng.uniform(-0.5, 0.5, len(point))
        return Located(self._names, point, float(self._model.log_densities(point[None])[0]))

    def slopes(self, at: Located) -> Floats:
        """By differences: they only set the check's steps, and a gradient costs a compilation."""
        steps = np.where(self._discrete, 1, _STEP * np.maximum(np.abs(at.point), 1e-2))
        slopes = np.empty(len(steps))
        for start in range(0, len(steps), 256):
            own = np.arange(start, min(start + 256, len(steps)))
            moves = np.zeros((len(own), len(steps)))
            moves[np.arange(len(own)), own] = steps[own]
            above, below = (self._model.log_densities(at.point + m) for m in (moves, -moves))
            with np.errstate(invalid="ignore"):
                slopes[own] = (above - below) / (2 * steps[own])
        return slopes

    def log_densities(self, points: Floats) -> Floats:
        densities = self._model.log_densities(points)
        densities[(np.abs(points[:, self._circular]) > np.pi).any(axis=1)] = -np.inf
        return densities


def point_of(model: Written, truth: Values) -> Floats:
    """Raises RuledOut for a value that its transform cannot reach."""
    values = {name: _shaped(name, truth[name], latent) for name, latent in model.latents.items()}
    with np.errstate(all="ignore"):
        point, restored = model.unconstrain(values)
    for name, own in split_point(model.latents, point).items():
        if np.isinf(own).any():
            raise RuledOut(f"'{name}' lies on a bound", [name], True)
        miss = np.abs(restored[name] - values[name]).max(initial=0)
        scale = max(np.abs(values[name]).max(initial=0), 1)
        if not miss <= _SAME * scale:
            narrowly = None if np.isnan(miss) else bool(miss <= _NEAR * scale)
            raise RuledOut(f"'{name}' breaks its constraint", [name], narrowly)
    return point


def _shaped(name: str, value: Array, latent: Latent) -> Floats:
    if np.size(value) != math.prod(latent.shape):
        raise FitError(f"'{name}' has the shape {np.shape(value)}, and the model's {latent.shape}")
    return np.array(value, np.float64).reshape(latent.shape)


@cache
def _coordinates(latents: tuple[tuple[str, Latent], ...]) -> tuple[tuple[str, ...], Array, Array]:
    each = [
        (element_name(name, index) if own.shape == own.free_shape else name, own)
        for name, own in latents
        for index in np.ndindex(own.free_shape)
    ]
    discrete, circular = np.array([(own.discrete, own.circular) for _, own in each]).T
    return tuple(name for name, _ in each), discrete, circular
