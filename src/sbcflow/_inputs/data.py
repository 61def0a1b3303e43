"""Fixed data: files and inline mappings, merged into numbers and arrays."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.documents import read_mapping
from sbcflow._inputs.numbers import INTEGER, parse_number
from sbcflow._inputs.tables import is_number, read_table
from sbcflow._mappings import merge
from sbcflow._types import Values


def load_data(sources: Sequence[str | Mapping[str, Any]]) -> Values:
    """Merge JSON, YAML and CSV files and inline mappings; a later source overrides by name."""
    data: Values = {}
    for source in sources:
        if not isinstance(source, str):
            values = _convert(dict(source), "the config's inline data")
        elif Path(source).suffix.lower() in (".csv", ".tsv"):
            values = _columns(Path(source))
        else:
            values = _convert(read_mapping(Path(source)), source)
        data = merge(data, values)
    return data


def _columns(path: Path) -> Values:
    table = read_table(path)
    columns: Values = {}
    for name, cells in table.cells.items():
        if all(map(INTEGER.match, cells)):
            columns[name] = table.integers(name)
        else:
            columns[name] = table.numbers(name) if any(map(is_number, cells)) else cells
    return columns


def _convert(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        return {name: _convert(item, f"{where}: '{name}'") for name, item in value.items()}
    if value is None:
        raise InputError(f"{where} has an empty or null value. Give a number, or NaN.")
    if isinstance(value, str):
        number = parse_number(value)
        return value if number is None else number
    if not isinstance(value, list):
        return value
    if not all(type(item) in (int, float) for item in value):
        value = [_convert(item, where) for item in value]
    words = [item for item in value if isinstance(item, str)]
    if 0 < len(words) < len(value):
        raise InputError(f"{where} holds '{words[0]}' among numbers. Give a number, or NaN.")
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(
            f"{where} has rows of different lengths. Make the array rectangular."
        ) from None
    # Lists of text or of mappings (Stan's tuples) stay lists.
    return array if array.dtype.kind in "biuf" else value
