"""The columns of a rank file, whatever its format."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.formats import read_any, rows_as_columns
from sbcflow._inputs.numbers import is_missing
from sbcflow._inputs.references import element_name
from sbcflow._inputs.tables import Table
from sbcflow._types import Array, Floats


@dataclass(frozen=True)
class Columns:
    path: Path
    where: Callable[[int], str]
    warnings: list[str]
    # Every column is in one of these. Text is empty where it is missing.
    numbers: dict[str, Floats] = field(default_factory=dict)
    texts: dict[str, Array] = field(default_factory=dict)
    # Of columns of numbers with a cell that is none, which matters only if they are used.
    problems: dict[str, str] = field(default_factory=dict)

    def find(self, *names: str) -> str | None:
        """The first of these that is there, in any case and spacing."""
        spelt = {plain(column): column for column in [*self.texts, *self.numbers]}
        return next((spelt[plain(name)] for name in names if plain(name) in spelt), None)

    def values(self, column: str) -> Floats:
        if column in self.problems:
            raise InputError(self.problems[column])
        return self.numbers[column]

    def labels(self, column: str) -> Array:
        if column in self.texts:
            return self.texts[column]
        return np.array(["" if np.isnan(x) else f"{x:.15g}" for x in self.numbers[column]], object)


def plain(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name.lower())


def read_columns(path: Path) -> Columns:
    warnings: list[str] = []
    content = read_any(path, warnings, of_ranks=True)
    if isinstance(content, Table):
        columns = Columns(path, content.where, warnings + content.warnings)
        _add_cells(columns, content)
        return columns
    columns = Columns(path, lambda row: f"{path}, row {row + 1}", warnings)
    for name, values in _by_name(content, path).items():
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
            columns.numbers[name] = values.astype(np.float64)
        else:
            cells = ["" if value is None else str(value) for value in values]
            _add_cells(columns, Table(path, {name: cells}, list(range(1, len(cells) + 1))))
    if len({len(column) for column in (columns.numbers | columns.texts).values()}) > 1:
        raise InputError(f"{path}: its columns differ in length. Save a table of ranks.")
    return columns


def _add_cells(columns: Columns, table: Table) -> None:
    for name, cells in table.cells.items():
        values, problem = table.read(name, allow_missing=True)
        if problem:
            columns.problems[name] = problem
        if table.is_numeric(name):
            columns.numbers[name] = values
        else:
            columns.texts[name] = np.array(["" if is_missing(c) else c for c in cells], object)


def _by_name(content: Any, path: Path) -> dict[str, Any]:
    """An array's first axis is that of the replications."""
    if isinstance(content, list) and content and all(isinstance(row, dict) for row in content):
        return rows_as_columns(content)
    named = content if isinstance(content, Mapping) else {"column": content}
    columns = {}
    for name, values in named.items():
        array = values if isinstance(values, np.ndarray) else np.array(values, object)
        if array.ndim == 0:
            raise InputError(f"{path}: '{name}' is not a column. Save a table of ranks.")
        for index in np.ndindex(array.shape[1:]):
            columns[element_name(name, index)] = array[(slice(None), *index)]
    return columns
