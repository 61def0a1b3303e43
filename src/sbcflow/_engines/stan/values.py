"""What both Stan engines do alike: data in, named draws and diagnostics out."""

import json
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.missing import Incomplete, complete
from sbcflow._protocol import BrokenConstraint, Declarations, Variable
from sbcflow._stats.sampler import sampler_diagnostics
from sbcflow._store.values import is_masked
from sbcflow._types import Array, Floats, Ints, Values

_LARGEST_INT = 2**31 - 1
_CONSTRAINT = re.compile(
    r"(?:MIR check|_model_namespace::\w+_model): ((\w+)\S* is .*?)(?: \(in '|$)", re.MULTILINE
)


def stan_data(data: Values, declarations: Declarations | None) -> Values:
    """Those of the variables that a program declares, in the form that it declares."""
    if declarations is None:
        return {n: v for n, v in data.items() if not isinstance(v, Incomplete | str | None)}
    declared = (name for name in declarations.data if name in data)
    return {name: _conformed(name, data[name], declarations.data[name]) for name in declared}


def constraint_error(message: str, data: Collection[str]) -> BrokenConstraint | None:
    """If the engine's message says that a variable of the data breaks its declaration."""
    match = _CONSTRAINT.search(message)
    return BrokenConstraint(match[2], match[1]) if match and match[2] in data else None


def _conformed(name: str, value: Any, variable: Variable) -> Any:
    if _holds_tuples(complete(value)):
        return value
    if is_masked(value) and np.any(value.mask):
        raise InputError(f"'{name}' has masked values, which Stan cannot take. Leave them out.")
    # R writes an empty list as an empty mapping.
    value = () if isinstance(value, dict) else value
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InputError(f"'{name}' has rows of different lengths. Make it rectangular.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"'{name}' holds text, {value!r:.40}. Give it numbers.")
    if array.size == 1 and array.ndim != variable.dimensions:
        # R does not tell a scalar from a vector of one, so its files have either for the other.
        array = array.reshape((1,) * variable.dimensions)
    return _whole(name, array) if variable.integer or array.dtype.kind == "b" else array


def _holds_tuples(value: Any) -> bool:
    """Stan's JSON writes a tuple as a mapping."""
    if isinstance(value, list):
        return any(map(_holds_tuples, value[:1]))
    return isinstance(value, dict) and bool(value)


def to_json(values: Values) -> str:
    return json.dumps(values, default=lambda value: value.tolist())


def _whole(name: str, value: Any) -> Array:
    array = np.asarray(value)
    if array.dtype.kind == "f":
        wrong = (array != np.floor(array)) | (np.abs(array) > _LARGEST_INT)
        if wrong.any():
            raise InputError(
                f"'{name}' is declared int but holds {array[wrong].flat[0]:g}. "
                "Give whole numbers that fit in 32 bits, or declare it real."
            )
    return array.astype(np.int64)


def by_variable(columns: Sequence[str], table: Floats) -> dict[str, Array]:
    """Gather the last axis of `table` into arrays by the columns' names: `B[2,3]` or `B.2.3`."""
    return {name: table[..., index] for name, index in _layout(tuple(columns)).items()}


def variable_names(columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(_layout(columns))


@lru_cache(maxsize=64)
def _layout(columns: tuple[str, ...]) -> dict[str, Ints]:
    cells: dict[str, dict[tuple[int, ...], int]] = {}
    for position, column in enumerate(columns):
        name, *indices = column.replace("]", "").replace("[", ".").replace(",", ".").split(".")
        if not all(index.isdigit() for index in indices):
            # Parts of complex numbers and tuples stay scalars under their full names.
            name, indices = column, []
        cells.setdefault(name, {})[tuple(int(index) - 1 for index in indices)] = position
    layout = {}
    for name, positions in cells.items():
        layout[name] = np.empty([max(axis) + 1 for axis in zip(*positions, strict=True)], np.int64)
        for cell, position in positions.items():
            layout[name][cell] = position
    return layout


def nuts_diagnostics(
    divergent: Floats, treedepth: Floats, energy: Floats, max_treedepth: int
) -> dict[str, float]:
    """Summaries of the sampler's columns, each of shape (chains, draws)."""
    return sampler_diagnostics(divergent, treedepth, treedepth >= max_treedepth, energy)
