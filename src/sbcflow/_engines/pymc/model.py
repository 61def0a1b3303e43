"""A PyMC model whose data can be changed without compiling it again."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import (
    Binding,
    Latent,
    Review,
    Sampler,
    Written,
    split_point,
)
from sbcflow._engines.pymc import forward, samplers
from sbcflow._engines.pymc.binding import as_input, find_binding, signature
from sbcflow._engines.pymc.building import Described, build, own_copy
from sbcflow._engines.pymc.graphs import INTERPRETED, compiled, like, plain, rebuilt
from sbcflow._errors import listing, suggest
from sbcflow._protocol import Offer
from sbcflow._types import Floats, Values

# Such as a discrete index that is out of range.
_REJECTIONS = (IndexError, ValueError, ArithmeticError, np.linalg.LinAlgError)


class PyMCModel(Written):
    def __init__(
        self,
        source: ModelSource,
        data: Values,
        binding: Binding,
        observed: Sequence[str],
        built: Described | None = None,
    ) -> None:
        super().__init__(source, data, binding, observed)
        self._built = built or build(source, data)
        model = self.model = own_copy(self._built.model)
        # The shared variables that `use` fills, by the names that they are filled from.
        self.inputs = [(name, model[own]) for own, name in binding.containers.items()]
        with source.blamed("sbcflow cannot read this model"):
            self._unknown = [name for name in observed if self._is_latent(name)]
            self.signature = signature(model, binding)
            self._measure()
            for own, name in binding.outcomes.items():
                self._observe(model[own], self._input(own, name))
            for own in self._unknown:
                if own not in binding.outcomes:
                    self._observe(model[own], pt.zeros(self._shapes[own]))
            if binding.twins:
                self._add_twins(binding.twins)
        self.flat = [rv.name for rv in model.free_RVs if forward.is_flat(rv)]

    @classmethod
    def for_simulator(cls, source: ModelSource, fixed: Values, offer: Offer) -> Self:
        built, binding = find_binding(source, fixed, offer)
        return cls(source, {}, binding, list(binding.outcomes), built)

    def notes(self, own_simulator: bool) -> list[str]:
        notes = []
        if self._built.scaled:
            ending = ", so the simulator must have them too." if own_simulator else "."
            notes.append(
                f"Bambi scaled the priors of {listing(self._built.scaled)} by the data that the "
                f"model was built with. Every fit keeps those priors{ending}"
            )
        if self._built.centred and own_simulator:
            notes.append(
                f"Bambi's {listing(self._built.centred)} is that of centred predictors here, as "
                "its prior is. The simulator must mean the same; or set center_predictors=False."
            )
        return notes

    def labels(self) -> dict[str, list[Sequence[object]]]:
        coords, named = self.model.coords, self.model.named_vars_to_dims
        return {name: [coords.get(dim) or () for dim in dims] for name, dims in named.items()}

    def review(self) -> Review:
        return forward.review(self.model, self._unknown)

    def prior(self, recorded: Sequence[str]) -> Callable[[int], Values]:
        return forward.prior(self.model, recorded, self.source)

    def predictive(self) -> Callable[[Values, int], Values]:
        return forward.predictive(self.model)

    def use(self, data: Values) -> None:
        for name, shared in self.inputs:
            shared.set_value(as_input(name, data[name], shared.get_value(borrow=True)), borrow=True)

    def unconstrain(self, values: Values) -> tuple[Floats, Values]:
        point, *restored = self._unconstrain(*values.values())
        return np.array(point), dict(zip(self.latents, restored, strict=True))

    def log_densities(self, points: Floats) -> Floats:
        densities, evaluate = np.full(len(points), -np.inf), self.evaluate
        for row, point in enumerate(np.ascontiguousarray(points)):
            try:  # noqa: SIM105
                densities[row] = evaluate(point)[0]
            except _REJECTIONS:
                pass
        return densities

    def sampler(
        self, algorithm: str, options: Mapping[str, Any], recorded: Sequence[str]
    ) -> Sampler:
        sampler = samplers.choose(self, algorithm, options, recorded)
        if self._built.bambi:
            sampler.title = f"Bambi {self._built.bambi} on {sampler.title}"
        return sampler

    @cached_property
    def evaluate(self) -> Any:
        """From a point to its log density, in a list."""
        return self.of_point([self.model.logp()])

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        try:
            density, gradient = self._with_gradient(np.ascontiguousarray(point))
        except _REJECTIONS:
            return -np.inf, np.zeros(len(point))
        return float(density), np.array(gradient)

    @cached_property
    def _with_gradient(self) -> Any:
        with self.source.blamed("its gradient cannot be compiled"):
            return self.of_point([self.model.logp(), self.model.dlogp()])

    def expanded(self, names: Sequence[str], points: Floats) -> Values:
        expand, rows = self.once(self._expanding, names), points.reshape(-1, points.shape[2])
        columns = zip(*([np.array(value) for value in expand(row)] for row in rows), strict=True)
        return {
            name: np.reshape(column, (*points.shape[:2], *column[0].shape))
            for name, column in zip(names, columns, strict=True)
        }

    def _expanding(self, names: Sequence[str]) -> Any:
        return self.of_point(self.model.replace_rvs_by_values([self.model[name] for name in names]))

    def of_point(self, outputs: Sequence[Any]) -> Any:
        """Compiles graphs of the value variables as a function of one vector."""
        point, values = pt.dvector("point"), {}
        for name, own in split_point(self.latents, point).items():
            value = self.model.rvs_to_values[self.model[name]]
            values[value] = like(value, pt.round(own) if self.latents[name].discrete else own)
        with self.model:
            function = compiled([point], graph_replace(list(outputs), values, strict=False))
        function.trust_input = True
        return function

    @cached_property
    def _unconstrain(self) -> Any:
        model, inputs = self.model, [pt.tensor(shape=e.shape) for e in self.latents.values()]
        given = {rv: like(rv, own) for rv, own in zip(model.free_RVs, inputs, strict=True)}
        pairs = [forward.round_trip(rv, model.rvs_to_transforms[rv]) for rv in model.free_RVs]
        point = pt.concatenate([plain(free).ravel().astype("float64") for free, _ in pairs])
        known = given | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        outputs = rebuilt([point, *(back for _, back in pairs)], known.get)
        function = compiled(inputs, outputs, mode=INTERPRETED)
        function.trust_input = True
        return function

    def _is_latent(self, name: str) -> bool:
        variables = [rv.name for rv in self.model.basic_RVs]
        if name not in variables:
            raise self.source.refusal(
                f"`observed` lists '{name}', which is not a random variable of the model. "
                + suggest(name, variables)
            )
        return self.model[name] in self.model.free_RVs

    def _measure(self) -> None:
        model = self.model
        free = [rv for rv in model.free_RVs if rv.name not in self._unknown]
        # What joins observed and imputed values, and Bambi's mean of each row, are left out.
        imputed = {rv.name.removesuffix("_unobserved") for rv in free}
        derived = [
            each
            for each in model.deterministics
            if each.name not in (*self._built.by_row, *imputed) and set(ancestors([each])) & {*free}
        ]
        named = [*model.basic_RVs, *derived]
        shapes = {each.name: each.type.shape for each in [*named, *model.value_vars]}
        if any(None in shape for shape in shapes.values()):
            start = make_initial_point_fn(model=model)(0)
            function = compiled(
                model.value_vars, model.replace_rvs_by_values(named), mode=INTERPRETED
            )
            with np.errstate(all="ignore"):
                values = function(*(start[value.name] for value in model.value_vars))
            shapes = {name: value.shape for name, value in start.items()}
            shapes |= {each.name: np.shape(v) for each, v in zip(named, values, strict=True)}
        self._shapes = shapes
        self.deterministics = {each.name: shapes[each.name] for each in derived}
        self.latents = {
            rv.name: Latent(
                shapes[rv.name],
                shapes[model.rvs_to_values[rv].name],
                "float" not in rv.dtype,
                getattr(model.rvs_to_transforms[rv], "name", "") == "circular",
            )
            for rv in free
        }

    def _input(self, own: str, name: str) -> Any:
        shape = self._shapes[own]
        zeros = np.zeros(shape, self.model[own].dtype)
        shared = pytensor.shared(zeros, f"{own} from {name}", shape=shape)
        self.inputs.append((name, shared))
        return shared

    def _observe(self, rv: Any, value: Any) -> None:
        model = self.model
        if rv in model.free_RVs:
            model.free_RVs.remove(rv)
            model.observed_RVs.append(rv)
            model.rvs_to_transforms[rv] = model.rvs_to_initial_values[rv] = None
        model.values_to_rvs.pop(model.rvs_to_values[rv], None)
        model.rvs_to_values[rv] = value = like(rv, value)
        model.values_to_rvs[value] = rv

    def _add_twins(self, twins: Mapping[str, str]) -> None:
        model = self.model
        real = {model[own]: model.rvs_to_values[model[own]] for own in twins}
        for own, name in twins.items():
            self._observe(model[own], self._input(own, name))
        likelihood = model.logp(list(real))
        for rv, value in real.items():
            self._observe(rv, plain(value))
        with model:
            pm.Potential("the new data", likelihood)
