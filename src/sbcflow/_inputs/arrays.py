"""Files of arrays with a row for each replication, which may be far larger than any fixed data."""

import math
import zipfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import psutil

from sbcflow._errors import InputError, listing
from sbcflow._inputs.binary import npy_header, reading
from sbcflow._inputs.limits import MEGABYTE
from sbcflow._types import Array

Arrays = dict[str, Array]

# So many distinct values in one column show that no two rows are alike by chance.
_CONTINUOUS = 30
# A share of copies that sways no test, and that single precision gives by chance.
_HARMLESS = 0.005
_NEAR_A_BOUND = 1e-6


def shapes_in(path: Path) -> dict[str, tuple[int, ...]]:
    """Without unpacking it."""
    shapes, size = {}, 0
    with reading(path, "NumPy's npz"), zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                shape, dtype = npy_header(file, path)
            shapes[name.removesuffix(".npy")] = shape
            size += math.prod(shape) * dtype.itemsize
    if size > psutil.virtual_memory().total / 2:
        raise InputError(
            f"{path} unpacks to {size / MEGABYTE:,.0f} MB, over half of this machine's memory. "
            "Keep fewer draws or quantities."
        )
    return shapes


def read_arrays(path: Path) -> Arrays:
    names = shapes_in(path)
    with reading(path, "NumPy's npz"), np.load(path) as archive:
        return {name: archive[name] for name in names}


def stored_rows(path: Path) -> int:
    shapes = shapes_in(path)
    lengths = {shape[:1] for shape in shapes.values()}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        found = listing(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"{path} has the shapes {found}. Each array needs one row for each simulation, on "
            "axis 0; what is the same in all of them belongs in the fixed data."
        )
    return int(lengths.pop()[0])


def repeated_rows(arrays: Iterable[Array]) -> str:
    """What to say if some simulations are copies of others."""
    tables = [np.ascontiguousarray(a).reshape(len(a), -1) for a in arrays if a.size]
    rows = Counter(hash(b"".join(map(bytes, parts))) for parts in zip(*tables, strict=True))
    repeats = rows.total() - len(rows)
    columns = (column for table in tables if table.dtype.kind == "f" for column in table.T[:100])
    if repeats <= _HARMLESS * rows.total() or not any(_shows_copies(c, len(rows)) for c in columns):
        return ""
    return (
        f"{repeats:,} of the {rows.total():,} simulations are copies of others, which would fail a "
        "right posterior. Keep one of each."
    )


def _shows_copies(column: Array, distinct_rows: int) -> bool:
    """Whether it is continuous. Values also repeat where they have been rounded onto a bound."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) != distinct_rows or distinct_rows < _CONTINUOUS:
        return False
    fractions = np.abs(values - np.round(values))[1:-1]
    return bool((fractions[counts[1:-1] > 1] > _NEAR_A_BOUND).any())
