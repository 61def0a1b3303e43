"""Fixed data: files and inline mappings, merged into numbers and arrays."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.formats import RValues, read_any, rows_as_columns
from sbcflow._inputs.missing import Incomplete
from sbcflow._inputs.numbers import INTEGER, is_missing, parse_number
from sbcflow._inputs.tables import Table, looks_numeric
from sbcflow._mappings import merge
from sbcflow._types import Floats, Values

_TOTAL = re.compile(
    r"(grand |sub)?totals?\b|sum\b|summe\b|gesamt|(all|overall|mean|average|median):?\Z",
    re.IGNORECASE,
)
_LOGICAL = {"true": 1, "false": 0, "t": 1, "f": 0}


def load_data(
    sources: Sequence[str | Mapping[str, Any]], warnings: list[str] | None = None
) -> Values:
    """A later source overrides by name. What a reader of them should know goes to `warnings`."""
    data: Values = {}
    for source in sources:
        if isinstance(source, str):
            values = _read(Path(source), [] if warnings is None else warnings)
        else:
            values = _named(source, "the config's inline data", from_r=False)
        data = merge(data, values)
    return data


def _read(path: Path, warnings: list[str]) -> Values:
    content = read_any(path, warnings)
    if isinstance(content, Table):
        warnings += content.warnings + _total_rows(content) + _units_row(content)
        return {name: _column(content, name) for name in content.columns}
    if isinstance(content, list) and all(isinstance(row, dict) for row in content):
        content = rows_as_columns(content)
    if not isinstance(content, Mapping):
        found = "is empty" if content is None else "does not hold names with values"
        raise InputError(
            f'{path}: the file {found}. Give each value a name, as in {{"name": value}}.'
        )
    return _named(content, str(path), isinstance(content, RValues))


def _named(values: Mapping[str, Any], where: str, from_r: bool) -> Values:
    named = {}
    for name, value in values.items():
        problems: list[str] = []
        content = _convert(value, f"{where}: '{name}'", from_r, problems)
        named[name] = Incomplete(content, problems[0]) if problems else content
    return named


def _convert(value: Any, where: str, from_r: bool, problems: list[str]) -> Any:
    if isinstance(value, Mapping):
        return {
            name: _convert(item, f"{where}: '{name}'", from_r, problems)
            for name, item in value.items()
        }
    if isinstance(value, np.ndarray):
        if value.ndim == 0 or (from_r and value.shape == (1,)):
            value = value.item()
        elif value.dtype.kind in "biuf":
            return value
        else:
            value = value.tolist()
    if value is None or value == "NA":
        problems.append(f"{where} has a missing value (null or NA). Give a number, or NaN.")
        return np.nan
    if isinstance(value, str):
        number = parse_number(value)
        return value if number is None else number
    if isinstance(value, list):
        return _convert_list(value, where, from_r, problems)
    return value if isinstance(value, int | float) else str(value)


def _convert_list(items: list[Any], where: str, from_r: bool, problems: list[str]) -> Any:
    if not all(type(item) in (int, float) for item in items):
        if _is_text(items):
            return items
        items = [_convert(item, where, from_r, problems) for item in items]
    if words := [item for item in items if isinstance(item, str)]:
        problems.append(f"{where} holds '{words[0]:.40}' among numbers. Give a number, or NaN.")
        items = [np.nan if isinstance(item, str) else item for item in items]
    try:
        array = np.array(items)
    except ValueError:
        return items
    # Lists of text, of mappings (Stan's tuples) or of rows that differ in length stay lists.
    return array if array.dtype.kind in "biuf" else items


def _is_text(items: list[Any]) -> bool:
    if not all(isinstance(item, str | None) for item in items):
        return False
    present = [item for item in items if item is not None and not is_missing(item)]
    return 2 * sum(parse_number(item) is None for item in present) > len(present)


def _column(table: Table, name: str) -> Any:
    cells = table.cells[name]
    spellings = {cell.lower() for cell in set(cells) if not is_missing(cell)}
    # A lone F may as well be female.
    if spellings and (spellings <= {"true", "false"} or spellings == {"t", "f"}):
        cells = [str(_LOGICAL.get(cell.lower(), cell)) for cell in cells]
        table = Table(table.path, {name: cells}, table.lines)
    if not table.is_numeric(name):
        return cells
    values, problem = table.read(name)
    if problem:
        return Incomplete(values, problem)
    whole = all(map(INTEGER.match, set(cells))) and (np.abs(values) <= 2**53).all()
    return values.astype(np.int64) if whole else values


def _total_rows(table: Table) -> list[str]:
    """A row that is labelled as a total, or a last one that is the sum of the others."""
    columns = {name: table.read(name)[0] for name in table.columns if table.is_numeric(name)}
    summed = [name for name, values in columns.items() if _ends_in_its_sum(values)]
    for cells in table.cells.values():
        labels = {cell for cell in set(cells) if _TOTAL.match(cell)}
        # The same label on many rows names a group.
        if labels and (summed or sum(cell in labels for cell in cells) < max(2, len(cells) / 4)):
            row = max(row for row, cell in enumerate(cells) if cell in labels)
            found = "is the sum of the others" if summed else "looks like a total"
            return [_total_warning(table, row, f", {cells[row]}, {found}")]
    others = [v for name, v in columns.items() if name not in summed and np.isfinite(v[-1:]).any()]
    unlabelled = any(cells and not cells[-1] and all(cells[:-1]) for cells in table.cells.values())
    # A short column, such as 1, 2, 3, may end in its sum by chance.
    if summed and (unlabelled or not others) and len(summed) * (len(table.lines) - 2) >= 2:
        return [_total_warning(table, -1, " is the sum of the others")]
    return []


def _units_row(table: Table) -> list[str]:
    """One with a unit that is a number, as in `mg, 1`. One of words alone was refused."""
    if len(table.lines) <= 2:
        return []
    for name, (first, *rest) in table.cells.items():
        is_word = not (is_missing(first) or looks_numeric(first))
        if is_word and all(map(looks_numeric, rest)):
            return [
                f"{table.path.name}, line {table.lines[0]}: '{first}' stands above the numbers of "
                f"'{name}'. The row was read as data; if it holds units, remove it."
            ]
    return []


def _ends_in_its_sum(values: Floats) -> bool:
    above = values[:-1][np.isfinite(values[:-1])]
    return bool(np.count_nonzero(above) > 1 and np.isclose(above.sum(), values[-1], 1e-3, 0))


def _total_warning(table: Table, row: int, finding: str) -> str:
    which = "the last row" if row in (-1, len(table.lines) - 1) else "this row"
    return (
        f"{table.path.name}, line {table.lines[row]}: {which}{finding}. It was read as data; "
        "if it is a total, remove it."
    )
