"""A user's general-purpose sampler, on the log density of another engine's model."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._engines.python.loading import load_function
from sbcflow._engines.python.target import IGNORES_RNG, Target, sampled
from sbcflow._engines.python.values import generator
from sbcflow._errors import InputError
from sbcflow._protocol import Context, Declarations, Draws, FitError, Fitter, Offer, Posterior
from sbcflow._types import Floats, Values


class SamplerFitter(Fitter):
    def __init__(self, reference: str, options: Mapping[str, Any], nuts: Fitter) -> None:
        """`nuts` is the engine's own, which knows the model and runs the twin chain."""
        self._reference, self._nuts, self._keywords = reference, nuts, dict(options)
        self._chains = self._keywords.pop("chains")
        self._function = load_function(reference, "target", "draws", "rng", **self._keywords)
        self._is_seeded = False

    @property
    def settled(self) -> Any:
        return self._nuts.settled

    @settled.setter
    def settled(self, value: Any) -> None:
        self._nuts.settled = value

    @property
    def declarations(self) -> Declarations | None:
        return self._nuts.declarations

    def start(self, context: Context) -> None:
        self._nuts.start(context)

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        observed, output = self._nuts.try_out(offer, draws, seed)
        self.notes, self.labels = self._nuts.notes, self._nuts.labels
        try:
            with self.given(offer.data(observed), seed) as posterior:
                is_discrete = bool(posterior.discrete)
        except FitError as error:
            raise InputError(f"{self._name} cannot be run on it, since {error}.") from None
        if is_discrete:
            raise InputError(
                f"{self._name} cannot be run on a model with discrete parameters. Sum them out."
            )
        return observed, output

    def prepare(self, data: Values) -> None:
        with self.given(data, 0) as posterior, np.errstate(all="ignore"):
            points = np.zeros((1, 1, posterior.dim))
            posterior.log_density_gradient(points[0, 0])
            posterior.log_density(points[0, 0])
            posterior.variables(points, 0)

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        with self.given(data, seed) as posterior:
            target = Target(posterior)
            calls = [self._call(target, draws, seed, chain) for chain in range(self._chains)]
            if len({each.shape[1] for each in calls}) > 1:
                raise FitError(f"the calls of {self._name} for each chain differ in shape")
            points = np.concatenate(calls)
            densities = posterior.log_densities(points.reshape(-1, target.dim))
            return Draws(
                posterior.variables(points, seed),
                densities.reshape(points.shape[:2]),
                may_interleave=len(calls[0]) == 1,
                points=points,
            )

    def _call(self, target: Target, draws: int, seed: int, chain: int) -> Floats:
        rng = generator(seed, chain)
        state = rng.bit_generator.state
        points = sampled(self._function, target, draws, rng, self._keywords)
        # It may still use the global generators, which only a second call can show.
        if (
            not self._is_seeded
            and rng.bit_generator.state == state
            and np.ptp(points, axis=1).any()
        ):
            other = sampled(self._function, target, draws, generator(seed + 1), self._keywords)
            if np.array_equal(points, other):
                raise FitError(IGNORES_RNG)
        self._is_seeded = True
        return points

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        return self._nuts.log_density(data, points, seed)

    def given(self, data: Values, seed: int) -> AbstractContextManager[Posterior]:
        return self._nuts.given(data, seed)

    def twin(self, data: Values, fit: Draws, start: Values, draws: int, seed: int) -> Values:
        """A function cannot be told where to start, so NUTS is tuned for that."""
        return self._nuts.twin(data, self._nuts.fit(data, 1, seed), start, draws, seed)

    @property
    def _name(self) -> str:
        return Path(self._reference).name
