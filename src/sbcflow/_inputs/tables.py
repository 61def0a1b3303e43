"""A table of cells as text, and the numbers in its columns."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.numbers import is_missing, parse_number
from sbcflow._types import Floats, Ints

_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}\Z")


@dataclass(frozen=True)
class Table:
    """Cells by column, with each row's line in the file."""

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    # The decimal mark that its delimiter suggests.
    decimal: str = "."
    warnings: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(self.cells)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def is_numeric(self, column: str) -> bool:
        """Whether it is meant to hold numbers: at least half of what is there is one."""
        present = [cell for cell in self.cells[column] if not is_missing(cell)]
        numbers = {cell for cell in set(present) if looks_numeric(cell)}
        return 2 * sum(cell in numbers for cell in present) >= len(present)

    def read(self, column: str, allow_missing: bool = False) -> tuple[Floats, str | None]:
        """Its numbers, with NaN for any cell that is none, and what is wrong with the first."""
        cells = self.cells[column]
        values = {cell: cell_number(cell) for cell in dict.fromkeys(cells)}
        if unclear := self._grouped([cell for cell in values if values[cell] is not None]):
            return np.full(len(cells), np.nan), (
                f"{self.where(cells.index(unclear))}: '{unclear}' in column '{column}' could be a "
                "decimal or have a thousands separator. Save the file with commas between "
                "fields, decimal points and no thousands separators."
            )
        problem = None
        for cell, value in values.items():
            if value is None and not (allow_missing and is_missing(cell)):
                problem = f"{self.where(cells.index(cell))}: column '{column}' {_why_not(cell)}"
                break
        return np.array([values[cell] for cell in cells], dtype=np.float64), problem

    def numbers(self, column: str, allow_missing: bool = False) -> Floats:
        values, problem = self.read(column, allow_missing)
        if problem:
            raise InputError(problem)
        return values

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        is_wrong = (values != np.floor(values)) | (np.abs(values) > 2**53)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise InputError(
                f"{self.where(row)}: column '{column}' holds '{self.cells[column][row]}'. "
                "Write a whole number."
            )
        return values.astype(np.int64)

    def _grouped(self, spellings: list[str]) -> str | None:
        """`1,234` may be a thousand or one; only the delimiter or other cells can tell."""
        with_comma = [cell for cell in spellings if "," in cell]
        with_point = [cell for cell in spellings if "." in cell]
        suspects = with_point if self.decimal == "," else with_comma
        unclear = [cell for cell in suspects if _GROUPED.match(cell)]
        if unclear and ((with_comma and with_point) or len(unclear) == len(suspects)):
            return unclear[0]
        return None


def cell_number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def looks_numeric(cell: str) -> bool:
    """Also `1,234.5`, `5%` or `$3`, which are no plain numbers but are not labels either."""
    return cell_number(cell) is not None or bool(
        re.fullmatch(r"[-+(<>$€£ ]*\d[\d,.' \xa0\u202f]*[%)$€£ ]*", cell)
    )


def _why_not(cell: str) -> str:
    if is_missing(cell):
        found = f"holds '{cell}', a missing value" if cell else "is empty"
        return f"{found}. Fill it in, or write NaN if the program expects that."
    return (
        f"holds '{cell:.40}', which is not a number. Write a plain number, with no unit or "
        "thousands separator."
    )
