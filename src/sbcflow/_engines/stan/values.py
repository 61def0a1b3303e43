"""What both Stan engines do alike: data in, named draws and diagnostics out."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._protocol import Declarations, MissingData
from sbcflow._types import Array, Floats, Ints, Values

_LARGEST_INT = 2**31 - 1


def stan_json(data: Values, declarations: Declarations | None) -> str:
    """The variables that a program declares, as Stan's JSON, with 5.0 accepted for an int."""
    if declarations is None:
        return to_json(data)
    declared = {}
    for name, variable in declarations.data.items():
        if name not in data:
            raise MissingData(name)
        if isinstance(data[name], str | list) and np.asarray(data[name]).dtype.kind == "U":
            raise InputError(f"'{name}' holds text, {data[name]!r:.40}. Give it numbers.")
        declared[name] = _whole(name, data[name]) if variable.integer else data[name]
    return to_json(declared)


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
    with np.errstate(invalid="ignore", divide="ignore"):
        jumps = energy[:, 1:] - energy[:, :-1]
        deviations = energy - energy.sum(axis=1, keepdims=True) / energy.shape[1]
        ebfmi = np.vecdot(jumps, jumps) / np.vecdot(deviations, deviations)
    return {
        "divergences": float(divergent.sum()),
        "treedepth": float(treedepth.max()),
        "treedepth_hits": float((treedepth >= max_treedepth).sum()),
        "ebfmi": float(ebfmi.min()),
    }
