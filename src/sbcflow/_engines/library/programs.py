"""A library's model as a simulator, a fitter and a target. A worker builds and compiles it once."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from sbcflow._engines.library.posterior import LibraryPosterior, point_of
from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import (
    Binding,
    Sampler,
    Signature,
    Written,
    differing,
    first_built,
    load_library,
)
from sbcflow._errors import listing, suggest
from sbcflow._protocol import (
    Context,
    Declarations,
    Draws,
    Fitter,
    MissingData,
    Model,
    Observer,
    Offer,
    Posterior,
    Program,
    RuledOut,
    Simulator,
    Target,
    Variable,
)
from sbcflow._types import Values

# Of a fit that is run only to compile, or to see what it returns.
_BRIEF_WARMUP = 10


class _Loaded(Program):
    def __init__(self, kind: str, reference: str) -> None:
        self._library = load_library(kind)
        self._reference = reference

    def start(self, context: Context) -> None:
        self._library.set_up(context.cache)
        self._context, self._source = context, ModelSource(self._reference)

    def _built(
        self, data: Values, binding: Binding, observed: Sequence[str], signature: Signature
    ) -> Written:
        given = self._context.fixed | {name: data[name] for name in binding.arguments}
        model = self._library(self._source, given, binding, observed)
        if names := differing(model.signature, signature):
            raise self._source.refusal(
                f"each process that builds it gets other constants in {listing(names)}, so the "
                "fits would not match the simulations. Give any random data a seed, and sort sets."
            )
        return first_built(model, observed)


class Drawing(_Loaded, Simulator, Observer):
    def start(self, context: Context) -> None:
        super().start(context)
        derivation = context.derivation
        assert derivation
        details = derivation.details
        model = self._built({}, Binding(), details["observed"], details["signature"])
        with self._source.blamed("it cannot be simulated from"):
            if derivation.truths == "prior":
                self._prior = model.once(model.prior, derivation.ranked)
            else:
                self._predictive = model.once(model.predictive)

    def simulate(self, data: Values, seed: int) -> Values:
        return self._prior(seed)

    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        return self._predictive(truth, seed)


class _Bound(_Loaded, Model):
    _model: Written | None = None

    @property
    def declarations(self) -> Declarations | None:
        if not self._model:
            return None
        data = dict.fromkeys(self._model.binding.names, Variable(False, 0))
        return Declarations(data, tuple(self._model.latents), tuple(self._model.flat))

    def _settle(self, offer: Offer) -> Values:
        """Returns the data of the offered simulation."""
        if not self._model:
            if self._context.derivation:
                self.settled = self._as_derived(offer.names)
            else:
                self._bind_to_simulator(offer)
        return offer.data(Binding(**self.settled["binding"]).names)

    def _bind_to_simulator(self, offer: Offer) -> None:
        model = self._library.for_simulator(self._source, self._context.fixed, offer)
        self._model, self.notes = model, model.notes(own_simulator=True)
        simulated = [name for name in model.deterministics if name in offer.names]
        self.settled = {
            "binding": asdict(model.binding),
            "observed": list(model.binding.outcomes),
            "recorded": [*model.latents, *simulated],
            "signature": model.signature,
        }

    def _as_derived(self, simulated: Sequence[str] | None) -> dict[str, Any]:
        """Without `simulated` names, for the real data."""
        derivation = self._context.derivation
        assert derivation
        variables = derivation.details["variables"]
        bound = {own: name for own, name in variables.items() if name in (simulated or ())}
        if simulated is not None and not bound:
            raise self._source.refusal(
                f"`observe` returns none of its outcomes. Return {listing(variables)}."
            )
        binding = Binding(outcomes=bound) if derivation.truths == "prior" else Binding(twins=bound)
        return {**derivation.details, "binding": asdict(binding), "recorded": derivation.ranked}

    def _using(self, data: Values) -> Written:
        settled = self.settled = self.settled or self._as_derived(None)
        binding = self._model.binding if self._model else Binding(**settled["binding"])
        for name in binding.names:
            if name not in data:
                raise MissingData(name)
        if not self._model:
            self._model = self._built(data, binding, settled["observed"], settled["signature"])
        self._model.use(data)
        return self._model

    @contextmanager
    def given(self, data: Values, seed: int) -> Iterator[Posterior]:
        yield LibraryPosterior(self._using(data), seed, self.settled["recorded"])


class LibraryFitter(_Bound, Fitter):
    def __init__(
        self, kind: str, reference: str, algorithm: str, options: Mapping[str, Any]
    ) -> None:
        super().__init__(kind, reference)
        self._algorithm, self._options = algorithm, options
        self._warmup: int = options.get("iter_warmup", options.get("iter", 0))
        self._sampler: Sampler | None = None

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        data = self._settle(offer)
        output, self.labels = self._brief_fit(data, draws, seed), self._using(data).labels()
        return Binding(**self.settled["binding"]).names, output

    def prepare(self, data: Values) -> None:
        values = self._brief_fit(data, 1, 0).values
        self.log_density(data, [{name: value[0, 0] for name, value in values.items()}], 0)

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        return self._sampler_for(data).sample(draws, seed, self._warmup)

    def twin(self, data: Values, fit: Draws, start: Values, draws: int, seed: int) -> Values:
        if fit.tuning is None:
            return super().twin(data, fit, start, draws, seed)
        point = point_of(self._using(data), start)
        return self._sampler_for(data).twin(fit.tuning, point, draws, seed)

    def _brief_fit(self, data: Values, draws: int, seed: int) -> Draws:
        warmup = min(self._warmup, _BRIEF_WARMUP)
        return self._sampler_for(data).sample(draws, seed, warmup)

    def _sampler_for(self, data: Values) -> Sampler:
        model = self._using(data)
        if not self._sampler:
            for name in self._options.get("inits", ()):
                if name not in model.latents:
                    raise self._source.refusal(
                        f"`inits` gives a value for '{name}', which is not a parameter. "
                        + suggest(name, model.latents)
                    )
            discrete = [name for name, latent in model.latents.items() if latent.discrete]
            if discrete and "iter_warmup" not in self._options:
                raise self._source.refusal(
                    f"{self._algorithm} cannot fit the discrete {listing(discrete)}. Sum it out, "
                    "or use the algorithm nuts."
                )
            with self._source.blamed("it cannot be compiled"):
                recorded = self.settled["recorded"]
                self._sampler = model.once(model.sampler, self._algorithm, self._options, recorded)
            self.title = self._sampler.title
        return self._sampler

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        model = self._using(data)

        def at(point: Values) -> float:
            try:
                return float(model.log_densities(point_of(model, point)[None])[0])
            except RuledOut as error:
                return np.nan if error.narrowly else -np.inf

        return list(map(at, points))


class LibraryTarget(_Bound, Target):
    @property
    def parameters(self) -> Sequence[str]:
        assert self._model
        return list(self._model.latents)

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        model = self._using(self._settle(offer))
        shapes = model.deterministics | {n: each.shape for n, each in model.latents.items()}
        values = {name: np.zeros((1, 1, *shapes[name])) for name in self.settled["recorded"]}
        return model.binding.names, Draws(values)

    def prepare(self, data: Values) -> None:
        model = self._using(data)
        zeros = {name: np.zeros(latent.shape) for name, latent in model.latents.items()}
        with np.errstate(all="ignore"):
            point = np.zeros_like(model.unconstrain(zeros)[0])
        for rows in (1, 2):
            model.log_densities(np.tile(point, (rows, 1)))
