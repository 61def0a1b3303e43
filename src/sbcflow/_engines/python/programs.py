"""The simulator and the fitter that call a user's functions."""

import pickle
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbcflow._engines.python.axes import as_draws, find_axes
from sbcflow._engines.python.containers import Returned, take_apart
from sbcflow._engines.python.labels import labels_of, require_same_order
from sbcflow._engines.python.loading import load_function
from sbcflow._engines.python.values import AbsentName, generator, named_values, own_copy
from sbcflow._errors import InputError
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._protocol import (
    Draws,
    FitError,
    Fitter,
    MissingData,
    Observer,
    Offer,
    Simulator,
    Statistics,
)
from sbcflow._types import Array, Values

# As `load_function`, which functions in another language bring their own of.
Load = Callable[..., Callable[..., Any]]


class PythonSimulator(Simulator):
    def __init__(self, reference: str, load: Load = load_function) -> None:
        self._reference = reference
        self._function = load(reference, "rng", "data")

    def simulate(self, data: Values, seed: int) -> Values:
        return named_values(self._function(generator(seed), own_copy(data)), self._reference)


class PythonObserver(Observer):
    def __init__(self, reference: str, load: Load = load_function) -> None:
        self._reference = reference
        self._function = load(reference, "rng", "params", "data")

    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        returned = self._function(generator(seed), own_copy(truth), own_copy(data))
        return named_values(returned, self._reference)


@dataclass(frozen=True)
class _Call:
    data: Values
    draws: int
    seed: int
    returned: Returned
    seconds: float
    used_seed: bool

    def is_like(self, data: Values, draws: int, seed: int) -> bool:
        if (draws, seed, data.keys()) != (self.draws, self.seed, self.data.keys()):
            return False
        pairs = ((data[name], self.data[name]) for name in data)
        return all(new is old or pickle.dumps(new) == pickle.dumps(old) for new, old in pairs)


class PythonFitter(Fitter):
    def __init__(
        self, reference: str, options: Mapping[str, Any], load: Load = load_function
    ) -> None:
        self._reference = reference
        self._keywords = dict(options)
        self._chains = self._keywords.pop("chains")
        self._function = load(reference, "data", "draws", "rng", **self._keywords)
        self._wanted: list[Any] = []
        # The latest call, and that of `try_out` until a fit has used it.
        self._latest: _Call | None = None
        self._tried: _Call | None = None
        self.settled = {"simulated": [], "axes": "draw"}

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        calls, seconds = [], 0.0
        if self._tried and self._tried.is_like(data, draws, seed):
            calls, seconds = [self._tried.returned], self._tried.seconds
            self._tried = None
        for chain in range(len(calls), self._chains):
            calls.append(self._call(data, draws, seed, chain))
        return replace(self._draws(calls, draws), earlier_seconds=seconds)

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        self.settled = {"simulated": list(offer.names), "axes": "draw"}
        if offer.stated:
            observed, first = list(offer.stated), self._call(offer.data(offer.stated), draws, seed)
        else:
            observed, first = self._probe(offer, draws, seed)
        self._tried = self._latest
        self.used_seed = bool(self._tried and self._tried.used_seed)

        for name in first.labelled:
            if name in offer.shapes:
                truth = labels_of(offer.data([name]).get(name))
                require_same_order(name, truth, first.labels(name), self._reference)
        self.labels = {name: [each for _, each in first.labels(name)] for name in first.labelled}

        def again(count: int) -> Returned:
            return self._call(offer.data(observed), count, seed)

        self.settled["axes"] = find_axes(first, offer.shapes, draws, again, self._reference)
        return observed, self._draws([first], draws)

    def _probe(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Returned]:
        """Nothing declares what a function reads, so it gets a name only once it has asked."""
        given: list[str] = []
        # Any of these may be the real error, since the name may not have been the cause.
        earlier: dict[str, str] = {}

        def new(*names: Any) -> list[str]:
            return [n for n in names if isinstance(n, str) and n in offer.names and n not in given]

        while True:
            try:
                returned = self._call(offer.data(given), draws, seed)
            except InputError:
                raise
            except Exception as error:
                # An error that names nothing may follow from a `get` that found nothing.
                asked, told = _missed_name(error), describe_exception(error)
                names = new(*asked, *reversed(self._wanted))
                if not names:
                    others = [lead + text for text, lead in earlier.items() if text != told]
                    if others and not asked:
                        raise FitError("\n".join([told, *others])) from error
                    raise
                if not asked:
                    earlier.setdefault(told, f"Before it got '{names[0]}', which it looked for: ")
            else:
                parameters = {*returned.plain, *returned.chains}
                names = [name for name in new(*self._wanted) if name not in parameters]
                if not names:
                    return given, returned
            given.append(names[0])

    def _call(self, data: Values, draws: int, seed: int, chain: int = 0) -> Returned:
        own = own_copy(data)
        self._wanted, rng = own.wanted, generator(seed, chain)
        state, began = rng.bit_generator.state, time.perf_counter()
        try:
            output = self._function(own, draws, rng, **self._keywords)
        except AbsentName as error:
            raise MissingData(error.args[0]) from error
        seconds, used_seed = time.perf_counter() - began, rng.bit_generator.state != state
        returned = take_apart(output, self.settled["simulated"], self._reference)
        self._latest = _Call(data, draws, seed, returned, seconds, used_seed)
        return returned

    def _draws(self, calls: list[Returned], draws: int) -> Draws:
        first, *others = (as_draws(c, self.settled["axes"], draws, self._reference) for c in calls)
        if not others:
            return first
        each = [first, *others]
        try:
            values = {n: np.concatenate([d.values[n] for d in each]) for n in first.values}
            density = _joined([d.log_density for d in each])
            statistics = Statistics(*map(_joined, zip(*(d.statistics for d in each), strict=True)))
        except (KeyError, ValueError):
            raise FitError(
                f"the calls of {self._reference} for each chain differ in shape"
            ) from None
        return Draws(values, density, statistics, may_interleave=first.may_interleave)


def _missed_name(error: Exception) -> tuple[Any, ...]:
    """The one that the error names, if any. A plain KeyError comes from a copy of the data."""
    if isinstance(error, MissingData):
        return (error.name,)
    return error.args[:1] if isinstance(error, KeyError) else ()


def _joined(chains: Sequence[Array | None]) -> Array | None:
    """None unless every call has returned it."""
    given = [chain for chain in chains if chain is not None]
    return np.concatenate(given) if len(given) == len(chains) else None
