"""A NumPyro model as functions that are compiled once, with the simulated data as arguments."""

import platform
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from sbcflow._cache.values import is_masked
from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import (
    Binding,
    Latent,
    Review,
    Sampler,
    Written,
    signature_of,
    split_point,
)
from sbcflow._engines.numpyro import sites
from sbcflow._engines.numpyro.handlers import Drawn, Observed, Site, is_term, mask_of
from sbcflow._engines.numpyro.sampler import Nuts
from sbcflow._engines.numpyro.svi import Svi
from sbcflow._errors import listing, suggest
from sbcflow._protocol import FitError, MissingData, Offer
from sbcflow._types import Floats, Values

# Points are evaluated this many at a time, so that any number of them needs one compilation.
_POINTS_AT_ONCE = 64


class NumPyroModel(Written):
    def __init__(
        self, source: ModelSource, data: Values, binding: Binding, observed: Sequence[str]
    ) -> None:
        super().__init__(source, data, binding, observed)
        if not callable(source.value):
            raise source.refusal("it is not a function. Name the model itself, not a kernel.")
        self._fixed = data
        self.data = {name: _as_array(name, data[name]) for name in binding.arguments}
        with source.blamed("running the model failed"):
            try:
                self._measure(observed, np.asarray)
            except (jax.errors.TracerArrayConversionError, AttributeError, MissingData):
                # It may have been written for JAX's arrays, which NumPy's cannot always replace.
                self._measure(observed, jnp.asarray)

    @classmethod
    def set_up(cls, cache: Path | None) -> None:
        numpyro.enable_x64()
        config: Any = jax.config
        if cache and not config.jax_compilation_cache_dir:
            # By machine, since what is compiled for one processor may not run on another.
            config.update("jax_compilation_cache_dir", str(cache / platform.node()))
            config.update("jax_persistent_cache_min_compile_time_secs", 0.02)

    @classmethod
    def for_simulator(cls, source: ModelSource, fixed: Values, offer: Offer) -> Self:
        arguments, offered = source.wanted(offer, fixed), offer.stated or offer.names
        while True:
            given = fixed | offer.data(arguments)
            try:
                model = cls(source, given, Binding(arguments), [])
                break
            except MissingData as error:
                if error.name not in offer.names or error.name in arguments:
                    raise
                arguments.append(error.name)
        known = [*model._outcomes, *(name for name in model.latents if name in offer.stated)]
        outcomes = {name: name for name in known if name in offered and name not in arguments}
        unbound = [name for name in model._unsimulated if name not in outcomes]
        if unbound and not offer.stated:
            raise source.refusal(
                f"it observes '{unbound[0]}', but none of the simulated values "
                f"({listing(offer.names)}) is passed to that site. Simulate it under the name of "
                "that site, or of the model's argument."
            )
        if not outcomes:
            return model
        return cls(source, given, Binding(arguments, outcomes), list(outcomes))

    def review(self) -> Review:
        return sites.review(self._plain({}), self._outcomes)

    def prior(self, recorded: Sequence[str]) -> Callable[[int], Values]:
        draw = self._drawing([*recorded, *self._outcomes])
        draw({}, 0)
        return lambda seed: draw({}, seed)

    def predictive(self) -> Callable[[Values, int], Values]:
        draw = self._drawing(self._outcomes)
        return lambda truth, seed: draw({name: truth[name] for name in self.latents}, seed)

    def use(self, data: Values) -> None:
        self.data = {name: _as_array(name, data[name]) for name in self.binding.names}

    def unconstrain(self, values: Values) -> tuple[Floats, Values]:
        point, restored = self._unconstrain(values, self.data)
        return np.array(point), {name: np.asarray(value) for name, value in restored.items()}

    def log_densities(self, points: Floats) -> Floats:
        if len(points) == 1:
            return np.array([self._density(points[0], self.data)])
        densities: Floats = self._in_blocks(self._densities, points)
        return densities

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        density, gradient = self._with_gradient(point, self.data)
        return float(density), np.array(gradient)

    def expanded(self, names: Sequence[str], points: Floats) -> Values:
        found = self._in_blocks(
            self.once(self._expanding, names), points.reshape(-1, points.shape[2])
        )
        shaped = (each.reshape(*points.shape[:2], *each.shape[1:]) for each in found)
        return dict(zip(names, shaped, strict=True))

    def _expanding(self, names: Sequence[str]) -> Any:
        def expand(point: Any, data: Values) -> list[Any]:
            return self.constrained(names, split_point(self.latents, point), data)

        return jax.jit(jax.vmap(expand, (0, None)))

    def constrained(self, names: Sequence[str], point: Values, data: Values) -> list[Any]:
        """Those variables, from each latent one's unconstrained value."""
        whole = {n: _as_int(point[n]) for n, latent in self.latents.items() if latent.discrete}
        free = {name: value for name, value in point.items() if name not in whole}
        model = handlers.substitute(self.given(data), whole)
        values = whole | constrain_fn(model, (), {}, free, return_deterministic=True)
        return [values[name] for name in names]

    def _in_blocks(self, function: Callable[..., Any], points: Floats) -> Any:
        padded = np.resize(points, (len(points) + -len(points) % _POINTS_AT_ONCE, points.shape[1]))
        blocks = padded.reshape(-1, _POINTS_AT_ONCE, points.shape[1])
        found = [function(block, self.data) for block in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(points)], *found)

    def sampler(
        self, algorithm: str, options: Mapping[str, Any], recorded: Sequence[str]
    ) -> Sampler:
        if algorithm != "nuts":
            return Svi(self, algorithm, options, recorded)
        if self._unbounded:
            raise self.source.refusal(
                f"NumPyro cannot sample {listing(self._unbounded)}, whose whole numbers have no "
                "upper bound. Sum it out, or give it one."
            )
        return Nuts(self, options, recorded)

    def given(self, data: Values) -> sites.Model:
        """The model with those simulated values."""
        binding = self.binding
        values = {site: data[name] for site, name in binding.outcomes.items()}
        awaited = {site: value for site, value in values.items() if site in self._without_values}
        once = Observed(handlers.condition(self._plain(data), awaited), values)
        if not binding.twins:
            return once

        def twice() -> None:
            with handlers.trace() as first:
                once()
            latents = {name: first[name]["value"] for name in self.latents}
            new = Observed(self._plain(data), {s: data[n] for s, n in binding.twins.items()})
            with handlers.block():
                second = handlers.trace(
                    handlers.substitute(handlers.seed(new, 0), latents)
                ).get_trace()
            terms = (second[name]["fn"].log_prob(second[name]["value"]) for name in binding.twins)
            numpyro.factor("the new data", sum(map(jnp.sum, terms)))

        return twice

    def arguments_for(self, guide: ModelSource, data: Values) -> Values:
        """A guide that reads an outcome gets the simulated one, as the model's site does."""
        outcomes = self.binding.outcomes.items()
        simulated = {self._awaited.get(site, site): data[name] for site, name in outcomes}
        return guide.arguments(self._known(data) | simulated, self._excused)

    def _known(self, data: Values) -> Values:
        fixed = {name: self._convert(value) for name, value in self._fixed.items()}
        return fixed | {name: data[name] for name in self.binding.arguments}

    def _plain(self, data: Values) -> sites.Model:
        """Fixed data are constants, which the model may hand to NumPy or use as sizes."""
        arguments = self.source.arguments(self._known(data), self._excused)

        def model() -> None:
            try:
                self.source.value(**arguments)
            except KeyError as error:
                if isinstance(name := error.args[0], str) and name not in self._fixed:
                    raise MissingData(name) from error
                raise

        return model

    def _measure(self, observed: Sequence[str], as_array: Callable[[Any], Any]) -> None:
        self._convert: Callable[[Any], Any] = lambda value: (
            as_array(value) if isinstance(value, np.ndarray) else value
        )
        awaited = self._awaited = sites.awaiting(self.source, self._fixed, self._convert)
        self._excused, stated = list(awaited.values()), [*observed, *awaited]
        found: dict[str, Site] = {}

        def joint(key: Any, data: Values) -> list[Any]:
            found.update(sites.traced(self._plain(data), key))
            sampled = {name: site for name, site in found.items() if site["type"] == "sample"}
            self._classify_sites(sampled, stated)
            return [site["fn"].log_prob(site["value"]) for site in sampled.values()]

        jaxpr = jax.make_jaxpr(joint)(jax.random.key(0), self.data)
        self.signature = {"the model": signature_of(sites.constants(jaxpr))}
        self.deterministics = {
            name: jnp.shape(site["value"])
            for name, site in found.items()
            if site["type"] == "deterministic" and isinstance(site["value"], jax.core.Tracer)
        }

    def _classify_sites(self, sampled: dict[str, Site], stated: Sequence[str]) -> None:
        if not sampled:
            raise self.source.refusal("it has no numpyro.sample statement. Name a NumPyro model.")
        for name in stated:
            if name not in sampled:
                raise self.source.refusal(
                    f"`observed` lists '{name}', which is not a site of the model. "
                    + suggest(name, sampled)
                )
        sampled = {name: site for name, site in sampled.items() if not is_term(site)}
        self._outcomes = [n for n, site in sampled.items() if site["is_observed"] or n in stated]
        self._without_values = [n for n in self._outcomes if not sampled[n]["is_observed"]]
        self._unsimulated = [
            name
            for name in self._outcomes
            if name in self._without_values
            or not isinstance(sampled[name]["value"], jax.core.Tracer)
            or not self.binding.arguments
        ]
        latent = {name: site for name, site in sampled.items() if name not in self._outcomes}
        self.flat = [name for name, site in latent.items() if sites.is_flat(site)]
        self._unbounded = []
        for name, site in latent.items():
            if name not in self.flat and mask_of(site["fn"]) is not None:
                raise self.source.refusal(
                    f"'{name}' is masked, as by obs_mask, so some of its elements have no "
                    "distribution. Give the imputed values a site of their own size."
                )
            shape, support = jnp.shape(site["value"]), site["fn"].support
            free = shape if support.is_discrete else biject_to(support).inverse_shape(shape)
            self.latents[name] = Latent(shape, tuple(free), support.is_discrete)
            if support.is_discrete and not site["fn"].has_enumerate_support:
                self._unbounded.append(name)

    def _drawing(self, names: Sequence[str]) -> Callable[[Values, int], Values]:
        @jax.jit
        def draw(values: Values, seed: int) -> list[Any]:
            first, second = jax.random.split(jax.random.key(seed))
            model = handlers.seed(Drawn(self._plain({}), self._outcomes, second), first)
            found = handlers.trace(handlers.substitute(model, values)).get_trace()
            return [found[name]["value"] for name in names]

        return lambda values, seed: dict(zip(names, map(np.array, draw(values, seed)), strict=True))

    @cached_property
    def _unconstrain(self) -> Any:
        return jax.jit(self.unconstrained)

    def unconstrained(self, values: Values, data: Values) -> tuple[Any, Values]:
        """As `unconstrain`, for JAX to trace."""
        typed = {n: _as_int(v) if self.latents[n].discrete else v for n, v in values.items()}
        found = handlers.trace(handlers.substitute(self.given(data), typed)).get_trace()
        free, restored = dict(typed), dict(typed)
        for name, latent in self.latents.items():
            if not latent.discrete:
                transform = biject_to(found[name]["fn"].support)
                free[name] = transform.inv(typed[name])
                restored[name] = transform(free[name])
        return jnp.concatenate([jnp.ravel(free[n]).astype(float) for n in self.latents]), restored

    def _log_density(self, point: Any, data: Values) -> Any:
        free = split_point(self.latents, point)
        whole = {
            name: _as_int(free.pop(name)) for name, own in self.latents.items() if own.discrete
        }
        # Or a value outside a distribution's support would get a density all the same.
        with numpyro.validation_enabled():
            return -potential_energy(handlers.substitute(self.given(data), whole), (), {}, free)

    @cached_property
    def _density(self) -> Any:
        return jax.jit(self._log_density)

    @cached_property
    def _with_gradient(self) -> Any:
        return jax.jit(jax.value_and_grad(self._log_density))

    @cached_property
    def _densities(self) -> Any:
        return jax.jit(jax.vmap(self._log_density, (0, None)))


def _as_int(value: Any) -> Any:
    return jnp.round(value).astype(int)


def _as_array(name: str, value: Any) -> Any:
    array = np.asarray(value)
    if is_masked(value) or array.dtype.kind not in "biuf":
        raise FitError(f"the simulated '{name}' is masked, or is not an array of numbers")
    return array
