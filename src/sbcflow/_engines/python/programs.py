"""The simulator and the fitter that call a user's functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sbcflow._engines.python.loading import load_function
from sbcflow._engines.python.values import generator, named_arrays
from sbcflow._protocol import Draws, FitError, Fitter, MissingData, Offer, Simulator
from sbcflow._types import Array, Values


class PythonSimulator(Simulator):
    def __init__(self, reference: str) -> None:
        self._reference = reference
        self._function = load_function(reference, "rng", "data")

    def simulate(self, data: Values, seed: int) -> Values:
        return named_arrays(self._function(generator(seed), dict(data)), self._reference)


class _Data(Values):
    """Tells a name that the data lack from any other KeyError in the user's code."""

    def __missing__(self, name: str) -> Any:
        raise _AbsentName(name)


class _AbsentName(KeyError):
    pass


class PythonFitter(Fitter):
    def __init__(self, reference: str, options: Mapping[str, Any]) -> None:
        self._reference = reference
        self._keywords = dict(options)
        self._chains = self._keywords.pop("chains")
        self._function = load_function(reference, "data", "draws", "rng", **self._keywords)

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        chains = [self._chain(data, draws, generator(seed, c)) for c in range(self._chains)]
        return Draws({name: np.stack([chain[name] for chain in chains]) for name in chains[0]})

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        """Nothing declares what a function reads, so it gets a name only once it has asked."""
        asked: list[str] = []
        while True:
            try:
                return asked, self.fit(offer.data(asked), draws, seed)
            except (MissingData, KeyError) as error:
                # A plain KeyError comes from a copy of the data.
                name = error.name if isinstance(error, MissingData) else next(iter(error.args), "")
                if not isinstance(name, str) or name in asked or name not in offer.names:
                    raise
                asked.append(name)

    def _chain(self, data: Values, draws: int, rng: np.random.Generator) -> dict[str, Array]:
        # Simulated arrays are copied, so that changing one in place harms no later use of it.
        own = _Data(
            (
                name,
                value.copy() if isinstance(value, np.ndarray) and value.flags.writeable else value,
            )
            for name, value in data.items()
        )
        try:
            returned = self._function(own, draws, rng, **self._keywords)
        except _AbsentName as error:
            raise MissingData(error.args[0]) from error
        values = named_arrays(returned, self._reference)
        lengths = {name: len(value) if value.ndim else 0 for name, value in values.items()}
        if min(lengths.values()) < draws or len(set(lengths.values())) > 1:
            shapes = ", ".join(f"{name} {value.shape}" for name, value in values.items())
            raise FitError(
                f"{self._reference} was asked for {draws} draws but returned the shapes {shapes}. "
                "Put the draws of every variable on axis 0."
            )
        return values
