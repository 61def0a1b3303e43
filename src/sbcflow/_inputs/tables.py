"""CSV files as spreadsheets save them: any usual delimiter, decimal commas, titles, blank rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs.numbers import parse_number
from sbcflow._inputs.text import read_text
from sbcflow._types import Floats, Ints

_DELIMITERS = ";\t,|"
# Stands in as the delimiter of a file with one column.
_NO_DELIMITER = "\x1f"
_MISSING = {"", "NA", "N/A", "#N/A", "null", "NULL"}
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}\Z")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Cells as text by column, with each row's line in the file."""

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    @property
    def columns(self) -> list[str]:
        return list(self.cells)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def numbers(self, column: str, allow_missing: bool = False) -> Floats:
        cells = self.cells[column]
        spellings = dict.fromkeys(cells)
        self._refuse_grouping(column, list(spellings))
        values = {}
        for cell in spellings:
            missing = allow_missing and cell in _MISSING
            values[cell] = np.nan if missing else _cell_number(cell)
            if values[cell] is None:
                found = f"holds '{cell}', which is not a number" if cell else "is empty"
                raise InputError(
                    f"{self.where(cells.index(cell))}: column '{column}' {found}. "
                    "Write a plain number, with no unit or thousands separator."
                )
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        for row in np.flatnonzero((values != np.floor(values)) | (np.abs(values) > 2**53))[:1]:
            raise InputError(
                f"{self.where(row)}: column '{column}' holds '{self.cells[column][row]}'. "
                "Write a whole number."
            )
        return values.astype(np.int64)

    def _refuse_grouping(self, column: str, spellings: list[str]) -> None:
        """`1,234` may be a thousand or one; only the delimiter or other cells can tell."""
        with_comma = [cell for cell in spellings if "," in cell]
        with_point = [cell for cell in spellings if "." in cell]
        suspects = with_point if self.delimiter == ";" else with_comma
        mixed = with_comma and with_point
        unclear = [cell for cell in suspects if _GROUPED.match(cell)]
        if unclear and (mixed or len(unclear) == len(suspects)):
            row = self.cells[column].index(unclear[0])
            raise InputError(
                f"{self.where(row)}: '{unclear[0]}' in column '{column}' could be a decimal or "
                "have a thousands separator. Save the file with commas between fields, "
                "decimal points and no thousands separators."
            )


def read_table(path: Path, expected: Sequence[str] = ()) -> Table:
    """Read a CSV file whose header has at least the columns `expected`, in any case."""
    text = read_text(path)
    delimiter, start = _layout(text, path)
    rows = islice(_rows(text, delimiter, path), start, None)
    header_line, header = next(rows)
    canonical = {name.lower(): name for name in expected}
    header = [canonical.get(name.lower(), name) for name in header]
    for name in expected:
        if name not in header:
            raise InputError(
                f"{path}, line {header_line}: there is no column '{name}', only "
                f"{listing(header)}. The header needs {listing(expected)}."
            )
    # Unnamed columns are row numbers or a spreadsheet's padding.
    named = {position: name for position, name in enumerate(header) if name}
    cells: dict[str, list[str]] = {}
    for name in named.values():
        if name in cells:
            raise InputError(f"{path}: the column '{name}' appears twice. Keep one of them.")
        cells[name] = []
    lines = []
    width = max(named) + 1
    for line, row in rows:
        if len(row) < width or any(row[width:]):
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} fields but the header has {width}. "
                "Remove notes from the table, and quote fields that hold the delimiter."
            )
        lines.append(line)
        for position, name in named.items():
            cells[name].append(row[position])
    return Table(path, cells, lines, delimiter)


def is_number(cell: str) -> bool:
    return _cell_number(cell) is not None


def _cell_number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _rows(text: str, delimiter: str, path: Path) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from None


def _layout(text: str, path: Path) -> tuple[str, int]:
    """The delimiter, and how many rows of title stand above the header."""
    for delimiter in _DELIMITERS + _NO_DELIMITER:
        head = [row for _, row in islice(_rows(text, delimiter, path), 30)]
        has_data = [any(map(is_number, row)) for row in head]
        for index in range(len(head) - 1):
            splits = min(len(head[index]), len(head[index + 1])) > 1 or delimiter == _NO_DELIMITER
            if splits and has_data[index + 1] and not has_data[index]:
                # Leading rows of missing values are data, not a header.
                while index and set(head[index]) <= _MISSING:
                    index -= 1
                if not any(has_data[:index]) or sum(has_data[:index]) == 1 < len(head[index]):
                    return delimiter, index
    raise InputError(
        f"{path}: found no table. The file needs a row of column names, then rows of numbers."
    )
