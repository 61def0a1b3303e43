"""Values in the form that a Stan program declares, and as its JSON."""

import json
import math
import re
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sbcflow._cache.values import is_masked
from sbcflow._errors import InputError
from sbcflow._inputs.missing import Incomplete, complete
from sbcflow._protocol import BrokenConstraint, Declarations, Variable
from sbcflow._types import Array, Values

_LARGEST_INT = 2**31 - 1
# But not an index, as in x[1,2].
_NUMBER = re.compile(r"(?:(?<= )|(?<= [\[(]))-?\d+\.?\d*(?:e[-+]?\d+)?")
_CONSTRAINT = re.compile(
    r"(?:MIR check|_model_namespace::\w+_model): ((\w+)\S* is .*?)(?: \(in '|$)", re.MULTILINE
)


def stan_data(data: Values, declarations: Declarations | None) -> Values:
    """Those of the variables that a program declares, in the form that it declares."""
    if declarations is None:
        usable = (name for name in data if not isinstance(data[name], Incomplete | str | None))
        return {name: _undeclared(data[name]) for name in usable}
    declared = (name for name in declarations.data if name in data)
    return {name: conformed(name, data[name], declarations.data[name]) for name in declared}


def to_json(values: Values) -> str:
    def plain(value: Any) -> Any:
        return [value.real, value.imag] if isinstance(value, complex) else value.tolist()

    return json.dumps(values, default=plain)


def constraint_error(message: str, data: Collection[str]) -> BrokenConstraint | None:
    """If the engine's message says that a variable of the data breaks its declaration."""
    match = _CONSTRAINT.search(message)
    return BrokenConstraint(match[2], match[1]) if match and match[2] in data else None


def is_near_miss(message: str) -> bool | None:
    """Whether a value broke a constraint only just, if Stan's message has both their numbers."""
    found, _, wanted = message.partition(" (in ")[0].partition(", but ")
    value, limits = _NUMBER.findall(found)[-1:], _NUMBER.findall(wanted)
    if "positive" in wanted or "negative" in wanted:
        limits.append("0")
    if not value or not limits:
        return None
    close = partial(math.isclose, float(value[0]), rel_tol=1e-5, abs_tol=1e-300)
    return any(close(float(limit)) for limit in limits)


def conformed(name: str, value: Any, variable: Variable) -> Any:
    value = complete(value)
    if variable.members:
        return _tuples(name, value, variable)
    if _holds_tuples(value):
        return value  # For the engine to refuse in its own words.
    if is_masked(value) and np.any(value.mask):
        raise InputError(f"'{name}' has masked values, which Stan cannot take. Leave them out.")
    if isinstance(value, dict):
        # R writes an empty list as an empty mapping.
        value = ()
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InputError(f"'{name}' has rows of different lengths. Make it rectangular.") from None
    if array.dtype.kind not in "biufc":
        message = f"'{name}' holds text, {reprlib.repr(array.tolist())}. Give it numbers."
        if variable.integer:
            message += " A simulator may also return its codes under that name."
        raise InputError(message)
    if array.dtype.kind == "c" and not variable.complex:
        raise InputError(f"'{name}' holds complex numbers. Declare it complex, or give real ones.")
    if array.size == 1 and array.ndim != variable.dimensions:
        # R does not tell a scalar from a vector of one, so its files have either for the other.
        array = array.reshape((1,) * variable.dimensions)
    if variable.complex:
        # With one more axis, it has the pairs of Stan's JSON already.
        return array.astype(np.complex128) if array.ndim == variable.dimensions else array
    return _as_ints(name, array) if variable.integer or array.dtype.kind == "b" else array


def _tuples(name: str, value: Any, variable: Variable) -> Any:
    count = len(variable.members)
    is_sequence = isinstance(value, list | tuple) or np.ndim(value) > 0
    if variable.dimensions and is_sequence:
        inner = replace(variable, dimensions=variable.dimensions - 1)
        return [_tuples(name, item, inner) for item in value]
    keys = [str(index + 1) for index in range(count)]
    if is_sequence and len(value) == count:
        # A tuple of scalars may have become one array, all of it complex.
        items = (np.real(v) if np.isscalar(v) and not np.imag(v) else v for v in value)
        value = dict(zip(keys, items, strict=True))
    given = {str(k): item for k, item in value.items()} if isinstance(value, Mapping) else None
    if variable.dimensions or given is None or not given.keys() <= set(keys):
        what = "an array of tuples" if variable.dimensions else f"a tuple of {count}"
        raise InputError(
            f"'{name}' is declared as {what}, but holds {value!r:.40}. Give each tuple as "
            '{"1": ..., "2": ...}, or as a Python tuple.'
        )
    # Stan writes nothing for a member of size zero.
    members = zip(keys, variable.members, strict=True)
    return {key: conformed(f"{name}.{key}", given.get(key, ()), member) for key, member in members}


def _holds_tuples(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and _holds_tuples(value[0])
    return isinstance(value, dict) and bool(value)


def _undeclared(value: Any) -> Any:
    """Stan reads 5 as an int or a real but 5.0 only as a real, so 5 is right for either."""
    if isinstance(value, dict):
        return {key: _undeclared(item) for key, item in value.items()}
    if _holds_tuples(value):
        return list(map(_undeclared, value))
    if not isinstance(value, float | np.floating | np.ndarray):
        return value
    array = np.asarray(value)
    if array.dtype.kind == "f" and not _not_whole(array).any():
        return array.astype(np.int64)
    return value


def _not_whole(array: Array) -> Array:
    return np.asarray((array != np.floor(array)) | (np.abs(array) > _LARGEST_INT))


def _as_ints(name: str, array: Array) -> Array:
    if array.dtype.kind == "f" and (wrong := _not_whole(array)).any():
        raise InputError(
            f"'{name}' is declared int but holds {array[wrong].flat[0]:g}. "
            "Give whole numbers that fit in 32 bits, or declare it real."
        )
    return array.astype(np.int64)
