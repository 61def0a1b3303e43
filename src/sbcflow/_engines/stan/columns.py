"""Stan's output columns, such as `B.2.3`, `z.1.real` and `t.1:2`, gathered into variables."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sbcflow._inputs.references import element_name, whole_of
from sbcflow._types import Array, Floats, Ints, Values

_INDEX = re.compile(r"\.(\d+)")
_STEP = re.compile(r"([.:])(\w+)")


def by_variable(columns: Sequence[str], table: Floats) -> dict[str, Array]:
    """Arrays from the last axis of `table`. Each part of a complex number or tuple is its own."""
    return {name: table[..., index] for name, index in positions(tuple(columns)).items()}


def zero_draw(columns: Sequence[str]) -> dict[str, Array]:
    """One chain of one draw, which shows only the shape of each variable."""
    return by_variable(columns, np.zeros((1, 1, len(columns))))


def whole_values(columns: Sequence[str], row: Floats) -> Values:
    """With complex numbers put together, and tuples as in Stan's JSON."""
    values: Values = {}
    trees: dict[str, Any] = {}
    for name, index in positions(tuple(columns)).items():
        if (whole := whole_of(name)) == name:
            values[name] = row[index]
            continue
        values[whole] = None
        for position in index.ravel().tolist():
            node, key = trees, whole
            for step in _STEP.finditer(_dotted(columns[position])):
                node, key = node.setdefault(key, {}), step[0]
            node[key] = row[position]
    return values | {name: _assembled(tree) for name, tree in trees.items()}


@lru_cache(maxsize=64)
def positions(columns: tuple[str, ...]) -> dict[str, Ints]:
    """For each variable or part, the column of each element."""
    cells: dict[str, dict[tuple[int, ...], int]] = {}
    for position, column in enumerate(map(_dotted, columns)):
        name, cell = _split(column)
        cells.setdefault(name, {})[cell] = position
    layout = {}
    for name, found in cells.items():
        layout[name] = np.empty([max(axis) + 1 for axis in zip(*found, strict=True)], np.int64)
        for cell, position in found.items():
            layout[name][cell] = position
    return layout


def element_of(column: str) -> str:
    """The name that a column is ranked under."""
    return element_name(*_split(column))


def _split(column: str) -> tuple[str, tuple[int, ...]]:
    """Its variable or part, and its indices counted from 0."""
    return _INDEX.sub("", column), tuple(int(index) - 1 for index in _INDEX.findall(column))


def _dotted(column: str) -> str:
    """stanli writes `B[2,3]`."""
    return column.replace("]", "").replace("[", ".").replace(",", ".")


def _assembled(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    if ".real" in node:
        return np.complex128(node[".real"], node[".imag"])
    if next(iter(node)).startswith(":"):
        return {member[1:]: _assembled(node[member]) for member in node}
    items = [_assembled(node[f".{index + 1}"]) for index in range(len(node))]
    return items if isinstance(items[0], dict | list) else np.array(items)
