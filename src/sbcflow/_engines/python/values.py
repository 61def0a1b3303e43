"""What every kind of user's function is given, and may return."""

import copy
import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbcflow._cache.values import UnsupportedError, encode
from sbcflow._errors import InputError
from sbcflow._inputs.missing import complete
from sbcflow._types import Values


class AbsentName(KeyError):
    """Tells a name that the data lack from any other KeyError in the user's code."""


class Data(Values):
    """The `data` of a user's function. `wanted` lists names that it looked for in vain."""

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self.wanted: list[Any] = []

    def __getitem__(self, name: str) -> Any:
        return complete(super().__getitem__(name))

    def __missing__(self, name: str) -> Any:
        raise AbsentName(name)

    def __contains__(self, name: object) -> bool:
        if not (present := super().__contains__(name)):
            self.wanted.append(name)
        return present

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        return self[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self.items()),)


def own_copy(data: Values) -> Data:
    """So that changing a value in place harms no later use of it. Fixed arrays are read-only."""

    def own(value: Any) -> Any:
        if type(value) is np.ndarray:
            return value.copy() if value.flags.writeable else value
        return value if np.isscalar(value) else copy.deepcopy(value)

    return Data({name: own(value) for name, value in data.items()})


def generator(seed: int, chain: int = 0) -> np.random.Generator:
    """Also seeds the global generators, so that code that ignores `rng` is still reproducible."""
    random.seed(seed + (chain << 32))
    np.random.seed([seed, chain])  # noqa: NPY002
    return np.random.default_rng([seed, chain])


def named_values(returned: Any, reference: str) -> Values:
    """What a simulator returned, as a record can hold it."""
    if not isinstance(returned, Mapping) or not returned:
        raise InputError(
            f"{reference} returned {returned!r:.60}. It must return a dict of names and values."
        )
    values = {}
    for name, value in returned.items():
        try:
            if not isinstance(name, str):
                raise InputError(f"{reference} returned the name {name!r}. Names must be text.")
            values[name] = encode(value)
        except UnsupportedError as error:
            raise InputError(
                f"{reference} returned a {error} in '{name}', which cannot be handed to another "
                "process. Use numbers, text, arrays and DataFrames, or lists and dicts of them."
            ) from None
    return values
