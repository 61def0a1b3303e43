"""A model's log density on the unconstrained scale."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import stanli

from sbcflow._engines.stan.columns import by_variable, zero_draw
from sbcflow._engines.stan.data import is_near_miss
from sbcflow._engines.stan.runs import require_off_bounds
from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.built import Form
from sbcflow._engines.stanli.compiled import Compiled
from sbcflow._engines.stanli.starts import unconstrain, unconstrain_each
from sbcflow._inputs.references import variable_of
from sbcflow._protocol import Draws, FitError, Located, Offer, Posterior, RuledOut, Target
from sbcflow._types import Array, Floats, Values

_CULPRIT = re.compile(r"\(starting value for (\w+)\)")


class StanliTarget(Compiled, Target):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, Form(generated_quantities=False))

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.declarations.parameters

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        observed = self.declared_data(offer)
        self.notes = self.settle(offer, observed, seed)
        model = self.model(offer.data(observed), seed, Form())
        return observed, Draws(zero_draw(services.columns(model)))

    @contextmanager
    def given(self, data: Values, seed: int) -> Iterator[Posterior]:
        yield StanliPosterior(self, data, seed)


class StanliPosterior(Posterior):
    def __init__(self, program: Compiled, data: Values, seed: int) -> None:
        self._program, self._data, self._seed = program, data, seed

    @cached_property
    def _model(self) -> stanli.Model:
        return self._program.model(self._data, self._seed)

    @cached_property
    def dim(self) -> int:  # type: ignore[override]
        return int(self._model.n_unconstrained)

    @cached_property
    def _evaluator(self) -> services.Evaluator:
        return services.Evaluator(self._model)

    def log_density(self, point: Floats) -> float:
        return self._evaluator.density(point)

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        return self._evaluator.gradient(point)

    def constrain(self, point: Floats) -> Floats:
        return services.constrain(self._model, np.ascontiguousarray(point))

    def variables(self, points: Floats, seed: int) -> dict[str, Array]:
        table = services.outputs(self._model, points.reshape(-1, self.dim), seed)
        return by_variable(services.columns(self._model), table.reshape(*points.shape[:2], -1))

    def locate(self, truth: Values) -> Located:
        self._program.check(self._data, self._seed, [truth])
        self._model = self._program.model(self._data, self._seed)
        try:
            point = unconstrain(self._model, truth)
        except ValueError as error:
            if "must be" in str(error) or "is not" in str(error):
                culprits = _CULPRIT.findall(str(error))
                reason = _CULPRIT.sub(r"(in \1)", str(error)).removeprefix("stanli init: ")
                raise RuledOut(reason, culprits, is_near_miss(reason)) from None
            raise FitError(str(error)) from None
        names = _coordinates(self._model, point)
        require_off_bounds(point, names)
        density, slopes = services.log_density_gradient(self._model, point)
        return Located(names, point, density, slopes)

    def points(self, draws: Values) -> list[Floats]:
        try:
            return unconstrain_each(self._model, draws)
        except ValueError:
            raise FitError("some draws lie on a bound, or have no density") from None

    def log_densities(self, points: Floats) -> Floats:
        return services.log_densities(self._model, points)


def _coordinates(model: stanli.Model, point: Floats) -> tuple[str, ...]:
    elements = tuple(model.constrained_names)
    known = _known_coordinates(elements, len(point))
    if not known:
        # stanli does not name them, but each moves the element of its own before any other.
        base = services.constrain(model, point)
        if np.isnan(base).any():
            raise RuledOut("its log density cannot be evaluated", (), None)
        moved = [elements[_first_moved(model, point, base, i)] for i in range(len(point))]
        known.extend(_unique_or_whole(moved))
    return tuple(known)


@lru_cache(maxsize=64)
def _known_coordinates(elements: tuple[str, ...], count: int) -> list[str]:
    """Empty unless scalars and vectors leave no doubt. The caller fills the cached list, once."""
    return list(elements) if len(elements) == count and "," not in "".join(elements) else []


def _first_moved(model: stanli.Model, point: Floats, base: Floats, index: int) -> int:
    for step in (0.01, -0.01, 1e-6, -1e-6, -point[index]):
        moved = point.copy()
        moved[index] += step
        if (changed := np.abs(services.constrain(model, moved) - base) > 0).any():
            return int(changed.argmax())
    raise FitError("a true value is too extreme to be moved")


def _unique_or_whole(names: list[str]) -> list[str]:
    """Where two coordinates move one element first, none of that variable has its own."""
    shared = {variable_of(name) for name, count in Counter(names).items() if count > 1}
    return [variable_of(name) if variable_of(name) in shared else name for name in names]
