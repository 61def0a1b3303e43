"""Excel workbooks, through openpyxl."""

import io
from pathlib import Path
from typing import Any

from sbcflow._errors import InputError, listing
from sbcflow._inputs.binary import reading
from sbcflow._inputs.headers import Row, table_of
from sbcflow._inputs.limits import MOST_VALUES, require_few_values
from sbcflow._inputs.tables import Table

# Each cell is an object, and one in the last column stands for 16,384.
_MOST_CELLS = MOST_VALUES // 10


def read_workbook(raw: bytes, path: Path, of_ranks: bool = False) -> Table:
    """Its one sheet that has numbers."""
    with reading(path, "a workbook"):
        sheets = _sheets(raw, path)
    if len(sheets) != 1:
        raise InputError(
            f"{path}: {len(sheets)} sheets hold numbers ({listing(sheets)}), and one is needed. "
            "Save that sheet by itself."
        )
    return table_of(path, sheets.popitem()[1], ".", of_ranks)


def _sheets(raw: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl

    sheets, cells = {}, 0
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        # The stated size is often wrong.
        sheet.reset_dimensions()
        rows = []
        for values in sheet.iter_rows(values_only=True):
            cells += len(values) + 4
            require_few_values(path, cells, _MOST_CELLS)
            rows.append([_text(value) for value in values])
            if any(isinstance(value, int | float) for value in values):
                sheets[sheet.title] = rows
    return {name: _padded(rows, path) for name, rows in sheets.items()}


def _padded(rows: list[list[str]], path: Path) -> list[Row]:
    """From the first column that is used to the last."""
    used = {index for row in rows for index, cell in enumerate(row) if cell}
    first, width = min(used), max(used) + 1
    require_few_values(path, len(rows) * width, _MOST_CELLS)
    padded = ((row + [""] * width)[first:width] if any(row) else [] for row in rows)
    return [Row(number, cells) for number, cells in enumerate(padded, 1)]


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()
