"""The file of an experiment's fixed data."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._cache.atomic import write_bytes
from sbcflow._cache.records import Entry, pack, read_entries
from sbcflow._types import Values


def write_fixed(path: Path, data: Values, warnings: Sequence[str]) -> None:
    from sbcflow._cache.values import encode

    values = {n: v if type(v) in (bool, int, float) else encode(v) for n, v in data.items()}
    write_bytes(path, bytes(Entry(pack({"values": values, "warnings": list(warnings)}))))


def read_fixed(path: Path) -> Values:
    """Its arrays are read-only."""
    from sbcflow._cache.values import decode

    (entry,) = read_entries(path, 1)
    return {name: decode(value) for name, value in entry.record.unpack()["values"].items()}


def read_warnings(path: Path) -> list[str]:
    """Of the readers of the user's files. Needs no NumPy."""
    (entry,) = read_entries(path, 1)
    return list(entry.record.head["warnings"])
