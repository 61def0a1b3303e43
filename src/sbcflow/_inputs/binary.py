"""Parquet and NumPy's binary files, each as values by name."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.limits import LARGEST_DATA_FILE, require_few_values, require_small
from sbcflow._types import Array, Values


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # Such as of a workbook's styles, or of R classes that are read as plain lists.
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # None of the readers has one error type.
        raise InputError(f"{path} cannot be read as {kind} ({error}). Save it again.") from None


def open_archive(raw: bytes, path: Path) -> zipfile.ZipFile:
    with reading(path, "a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    size = sum(member.file_size for member in archive.infolist())
    require_small(path, size, LARGEST_DATA_FILE, unpacked=True)
    return archive


def read_parquet(raw: bytes, path: Path) -> Values:
    """Columns as arrays or, if they hold nulls, text or lists, as lists."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading(path, "Parquet"):
        described = pq.read_metadata(pa.BufferReader(raw))
        groups = [described.row_group(index) for index in range(described.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        require_few_values(path, sum(chunk.num_values for chunk in chunks))
        size = sum(chunk.total_uncompressed_size for chunk in chunks)
        require_small(path, size, LARGEST_DATA_FILE, unpacked=True)
        names = described.schema.to_arrow_schema().names
        table = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=names).read(use_threads=False)
    if len(set(names)) < len(names):
        raise InputError(f"{path}: a column name appears twice. Keep one of them.")
    columns: Values = {}
    for name, column in zip(names, table.unify_dictionaries().columns, strict=True):
        values = column.combine_chunks()
        if pa.types.is_dictionary(values.type):
            # One object for each distinct text, however often it occurs.
            levels = values.dictionary.to_pylist()
            columns[name] = [i if i is None else levels[i] for i in values.indices.to_pylist()]
        elif pa.types.is_primitive(values.type) and not values.null_count:
            columns[name] = values.to_numpy(zero_copy_only=False)
        else:
            values = values.cast(pa.float64()) if pa.types.is_decimal(values.type) else values
            columns[name] = values.to_pylist()
    return columns


def read_npz(archive: zipfile.ZipFile, path: Path) -> dict[str, Array]:
    with reading(path, "NumPy's npz"):
        count = 0
        for name in archive.namelist():
            with archive.open(name) as file:
                count += _npy_size(file, path)
            require_few_values(path, count)
        files = ((name, archive.open(name)) for name in archive.namelist())
        return {name.removesuffix(".npy"): np.lib.format.read_array(file) for name, file in files}


def read_npy(raw: bytes, path: Path) -> Array:
    with reading(path, "NumPy's npy"):
        require_few_values(path, _npy_size(io.BytesIO(raw), path))
        return np.lib.format.read_array(io.BytesIO(raw))


def npy_header(file: Any, path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    major_version, _ = np.lib.format.read_magic(file)
    if major_version == 1:
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which could run code. Save plain arrays.")
    return shape, dtype


def _npy_size(file: Any, path: Path) -> int:
    shape, dtype = npy_header(file, path)
    require_small(path, math.prod(shape) * dtype.itemsize, LARGEST_DATA_FILE, unpacked=True)
    return math.prod(shape)
