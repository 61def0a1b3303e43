"""What every kind of user's function is given, and may return."""

import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._types import Array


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
