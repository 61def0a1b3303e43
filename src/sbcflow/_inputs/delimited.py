"""Tables in text: any usual delimiter, as the csv module splits it.

pandas and Arrow would find the delimiter too, but they guess at headers and give no line numbers.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from sbcflow._errors import InputError, listing
from sbcflow._inputs.headers import Row, table_of
from sbcflow._inputs.limits import MOST_VALUES, require_few_values
from sbcflow._inputs.tables import Table, cell_number
from sbcflow._inputs.text import decoded, read_bytes

_DELIMITERS = ";\t,| "
# Stands in as the delimiter of a file with one column.
_NO_DELIMITER = "\x1f"
# As `savetxt` writes it.
_NUMPY_HEADER = re.compile(r"\A# (?P<names>[^\n,;]+\n)(?=(?P<row>[-+.\d \teE]+)\n)")


def read_table(path: Path, expected: Sequence[str] = ()) -> Table:
    """Read a CSV file whose header has at least the columns `expected`, in any case."""
    table = parse_table(read_bytes(path), path)
    for name in expected:
        found = next((c for c in table.columns if c.lower() == name.lower()), None)
        if found is None:
            raise InputError(
                f"{path}: there is no column '{name}', only {listing(table.columns)}. The header "
                f"needs {listing(expected)}."
            )
        table.cells[name] = table.cells.pop(found)
    return table


def parse_table(raw: bytes, path: Path, of_ranks: bool = False) -> Table:
    if len(raw) > MOST_VALUES:
        start = raw[:100_000]
        likeliest = max(_DELIMITERS.encode(), key=start.count)
        require_few_values(path, raw.count(likeliest) + raw.count(b"\n"))
    warnings: list[str] = []
    text = decoded(raw, path, warnings)
    # Excel's way to name the delimiter. An empty line in its place keeps the others' numbers.
    if stated := re.match(r'"?sep=(.)"?[;,]*(?=\n)', text):
        text = text[stated.end() :]
    text = _NUMPY_HEADER.sub(_uncommented, text)
    delimiter = stated[1] if stated and stated[1] in _DELIMITERS else _delimiter(text, path)
    decimal = "," if delimiter == ";" else "."
    table = table_of(path, list(_rows(text, delimiter, path)), decimal, of_ranks)
    table.warnings.extend(warnings)
    return table


def _uncommented(match: re.Match[str]) -> str:
    fits = len(match["names"].split()) == len(match["row"].split()) > 1
    return match["names"] if fits else match[0]


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (line.strip() for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield Row(reader.line_num, [cell.strip() for cell in row])
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote."
        ) from None


def _delimiter(text: str, path: Path) -> str:
    """The first that splits the rows of values alike, and some row above them."""
    for delimiter in _DELIMITERS:
        filled = (row.cells for row in _rows(text, delimiter, path) if any(row.cells))
        head = list(islice((cells for cells in filled if cells[0][:2] != "##"), 100))
        numeric = [any(cell_number(cell) is not None for cell in cells) for cells in head]
        body = [cells for cells, has in zip(head, numeric, strict=True) if has] or head[-1:]
        widths = Counter(map(len, body))
        width = max(widths, key=lambda width: (widths[width], width), default=1)
        above = head[: numeric.index(True)] if any(numeric) else head[:-1]
        # One name above `0,5` or `1 500` heads one column; above `"1" 500`, R's two.
        split = (
            not above
            or len(above[-1]) > 1
            or len(body[0]) > 2
            or delimiter not in ", "
            or f'"{body[0][0]}"' in text[:10_000]
        )
        if delimiter == " " and above and not 0 <= width - len(above[-1]) <= 1:
            continue
        if width > 1 and split:
            return delimiter
    return _NO_DELIMITER
