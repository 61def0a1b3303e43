"""Finds the header among a file's rows. A row of data or of units is never taken for it."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sbcflow._errors import InputError, listing
from sbcflow._inputs.numbers import is_missing
from sbcflow._inputs.tables import Table, cell_number, looks_numeric

_ROWS_TO_JUDGE_BY = 200
_LOGICAL = ("true", "false")


class Row(NamedTuple):
    line: int
    # None at all for a blank line.
    cells: list[str]


def table_of(path: Path, rows: list[Row], decimal: str, of_ranks: bool = False) -> Table:
    """A table `of_ranks` may lack a header, and a row without a value in it counts."""
    rows = _without_spacing(rows)
    start, warnings = _first_after_titles(rows), []
    filled = [row for row in rows[start:] if any(row.cells)]
    if not filled or (len(filled) < 2 and not any(map(_is_value, filled[0].cells))):
        raise InputError(
            f"{path}: found no table. The file needs a row of column names, then rows of numbers."
        )
    header, sample = list(filled[0].cells), [row.cells for row in filled[1:_ROWS_TO_JUDGE_BY]]
    if of_ranks:
        header[0] = header[0].removeprefix("# ")
    if _lacks_name_for_row_names(header, sample):
        header.insert(0, "")
    if _is_header(header, sample, of_ranks):
        _refuse_second_header(path, filled[1 : _ROWS_TO_JUDGE_BY + 1])
        start += 1
    elif of_ranks and all(is_missing(c) or cell_number(c) is not None for c in header):
        header = [f"column {number + 1}" for number in range(len(header))]
        warnings.append(f"{path.name} has no header, so its columns were numbered.")
    else:
        raise InputError(
            f"{path}, line {filled[0].line}: this looks like a row of data ({listing(header, 4)}). "
            "Put a row of column names above it; a name should not be a number."
        )
    return _filled_in(Table(path, {}, [], decimal, warnings), header, rows[start:], of_ranks)


def _without_spacing(rows: list[Row]) -> list[Row]:
    """Less blank lines at either end, and those that stand between all rows."""
    places = [index for index, row in enumerate(rows) if row.cells]
    if len(places) > 3 and all(second - first > 1 for first, second in pairwise(places)):
        return [rows[index] for index in places]
    return rows[places[0] : places[-1] + 1] if places else []


def _first_after_titles(rows: Sequence[Row]) -> int:
    filled = [(i, row.cells) for i, row in enumerate(rows[:_ROWS_TO_JUDGE_BY]) if any(row.cells)]
    for index, ((place, cells), (following, _)) in enumerate(pairwise(filled)):
        if not _is_title(cells, [below for _, below in filled[index + 1 :]], following > place + 1):
            return place
    return filled[-1][0] if filled else 0


def _is_title(cells: list[str], below: list[list[str]], gap: bool) -> bool:
    """`gap` says that an empty row follows it."""
    comment = cells[0].startswith("#")
    if comment and below[0][0].startswith("#"):
        return True
    if _is_value(cells[0]) or _lacks_name_for_row_names(cells, below):
        return False
    names_follow = not any(map(_is_value, below[0]))
    if sum(map(bool, cells)) == 1 and max(map(_extent, below)) > 1:
        return bool(cells[0]) or names_follow
    stands_apart = gap or comment or len(cells) != len(below[0])
    return stands_apart and names_follow and any(any(map(_is_value, row)) for row in below[1:])


def _extent(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _is_value(cell: str) -> bool:
    return bool(cell) and (is_missing(cell) or looks_numeric(cell) or cell.lower() in _LOGICAL)


def _lacks_name_for_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """As R's write.table leaves it."""
    if not sample or any(len(cells) != len(header) + 1 or not cells[-1] for cells in sample):
        return False
    names = [cells[0] for cells in sample]
    counting = all(map(str.isdigit, names)) and all(int(a) < int(b) for a, b in pairwise(names))
    return len(set(names)) == len(names) and (counting or not any(map(looks_numeric, names)))


def _is_header(header: list[str], sample: list[list[str]], of_ranks: bool) -> bool:
    named = [(index, name) for index, name in enumerate(header) if name]
    numbers = [(i, name) for i, name in named if looks_numeric(name) and not name.isalpha()]
    words = [(i, name) for i, name in named if not _is_value(name)]
    if len(words) == len(named) or any(_holds_values(sample, i) for i, _ in words):
        return True
    # Such as 0, 1, 2 from pandas, or years.
    if (
        not numbers
        or len(numbers) + len(words) < len(named)
        or not all(n.isdigit() for _, n in numbers)
    ):
        return False
    labels = [int(name) for _, name in numbers]
    below = [cell_number(c[i]) for c in sample for i, _ in numbers if i < len(c)]
    if all(1800 <= label <= 2200 for label in labels):
        rising = all(first < second for first, second in pairwise(labels))
        return rising and not any(value and 1800 <= value <= 2200 for value in below[: len(labels)])
    counting = labels == list(range(labels[0], labels[0] + len(labels))) and labels[0] <= 1
    if not counting or words:
        return False
    if not header[0]:
        return True
    # Data may well start so, but ranks hardly ever do.
    as_reals = any("." in cell for cells in sample[:1] for cell in cells)
    return of_ranks and (len(labels) > 2 or as_reals)


def _holds_values(sample: list[list[str]], column: int) -> bool:
    cells = [row[column] for row in sample if column < len(row) and not is_missing(row[column])]
    return bool(cells) and 2 * sum(map(_is_value, cells)) >= len(cells)


def _refuse_second_header(path: Path, rows: list[Row]) -> None:
    first, rest = rows[0], [row.cells for row in rows[1:]]
    above = [cell for column, cell in enumerate(first.cells) if _holds_values(rest, column)]
    if any(above) and not any(map(_is_value, above)):
        raise InputError(
            f"{path}, line {first.line}: this is a second row of words above the numbers "
            f"({listing(filter(None, above), 4)}), such as units, or names under a title. "
            "Keep only the row of column names."
        )


def _filled_in(table: Table, header: list[str], rows: list[Row], of_ranks: bool) -> Table:
    path, named = table.path, {index: name for index, name in enumerate(header) if name}
    for name, count in Counter(named.values()).items():
        if count > 1:
            raise InputError(f"{path}: the column '{name}' appears twice. Keep one of them.")
    width, empty = max(named) + 1, []
    kept: list[Row] = []
    # A spreadsheet pads its last rows, but one quoted empty cell is a value.
    while rows and not any(rows[-1].cells) and (len(rows[-1].cells) != 1 or width > 1):
        rows = rows[:-1]
    for row in rows:
        if not any(row.cells):
            if row.cells and width > 1 and not of_ranks:
                empty.append(row.line)
            elif row.cells or width == 1:
                kept.append(Row(row.line, [""] * width))
        elif len(row.cells) < width or any(row.cells[width:]):
            raise InputError(
                f"{path}, line {row.line}: the row has {len(row.cells)} fields but the header has "
                f"{width}. Remove notes from the table, and quote fields that hold the delimiter."
            )
        else:
            kept.append(row)
    if empty:
        table.warnings.append(f"{path.name}: left out the empty rows at line {listing(empty, 4)}.")
    # The first may hold row names.
    for index in range(1, width):
        if index not in named and any(row.cells[index] for row in kept):
            table.warnings.append(f"{path.name}: left out column {index + 1}, which has no name.")
    table.cells.update({name: [row.cells[i] for row in kept] for i, name in named.items()})
    table.lines.extend(row.line for row in kept)
    return table
