"""A user's Python functions as a simulator and a sampler."""

import platform
import random
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.python_source import load_function
from sbcflow._protocol import Declarations, Draws, FitError, MissingData
from sbcflow._types import Array, Values


def problem(compiling: bool = True) -> str | None:
    return None


def versions() -> dict[str, str]:
    return {"Python": platform.python_version()}


def simulator(program: Path | str) -> "PythonSimulator":
    return PythonSimulator(str(program))


def fitter(
    program: Path | str | None, algorithm: str, options: Mapping[str, Any], verbose: bool
) -> "PythonFitter":
    return PythonFitter(str(program), options)


def generator(seed: int, chain: int = 0) -> np.random.Generator:
    """Also seeds the global generators, so that code that ignores `rng` is still reproducible."""
    random.seed(seed + (chain << 32))
    np.random.seed([seed, chain])  # noqa: NPY002
    return np.random.default_rng([seed, chain])


def named_arrays(returned: Any, reference: str) -> dict[str, Array]:
    """What a user's function returned, checked to be numbers by name."""
    if not isinstance(returned, Mapping) or not returned:
        raise InputError(
            f"{reference} returned {returned!r:.60}. It must return a dict of names and values."
        )
    arrays = {}
    for name, value in returned.items():
        try:
            array = np.array(value)
        except (TypeError, ValueError):
            array = np.array(None)
        if not isinstance(name, str) or array.dtype.kind not in "biuf":
            raise InputError(
                f"{reference} returned {value!r:.60} for {name!r}. Names must be text, and "
                "values real numbers or rectangular arrays of them."
            )
        arrays[name] = array.astype(np.int64) if array.dtype.kind == "b" else array
    return arrays


class PythonSimulator:
    declarations: Declarations | None = None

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


class PythonFitter:
    declarations: Declarations | None = None
    markov = True

    def __init__(self, reference: str, options: Mapping[str, Any]) -> None:
        self._reference = reference
        self._keywords = dict(options)
        self._chains = self._keywords.pop("chains")
        self._function = load_function(reference, "data", "draws", "rng", **self._keywords)

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        chains = [self._chain(data, draws, generator(seed, c)) for c in range(self._chains)]
        return Draws({name: np.stack([chain[name] for chain in chains]) for name in chains[0]})

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        return None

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
