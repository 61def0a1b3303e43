"""Parquet, NumPy's and R's binary files, each as values by name."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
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
                require_few_values(path, count := count + _npy_size(file, path))
        files = ((name, archive.open(name)) for name in archive.namelist())
        return {name.removesuffix(".npy"): np.lib.format.read_array(file) for name, file in files}


def read_npy(raw: bytes, path: Path) -> Array:
    with reading(path, "NumPy's npy"):
        require_few_values(path, _npy_size(io.BytesIO(raw), path))
        return np.lib.format.read_array(io.BytesIO(raw))


def npy_header(file: Any, path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = np.lib.format.read_magic(file)[0] == 1
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled objects, which could run code. Save plain arrays.")
    return shape, dtype


def _npy_size(file: Any, path: Path) -> int:
    shape, dtype = npy_header(file, path)
    require_small(path, math.prod(shape) * dtype.itemsize, LARGEST_DATA_FILE, unpacked=True)
    return math.prod(shape)


def read_r_objects(raw: bytes, path: Path) -> Any:
    """What an RDS file holds, or an RData file's objects by name, as the rdata package has them."""
    import rdata

    count, expanders = 0, dict(rdata.parser.DEFAULT_ALTREP_MAP)

    def bounded(expand: Any) -> Any:
        def within_limit(state: Any) -> Any:
            nonlocal count
            require_few_values(path, count := count + int(state.value[0]))
            kind, values = expand(state)
            # rdata 1.1 cuts a falling range short.
            length, start, step = state.value[:3]
            return kind, (start + step * np.arange(int(length))).astype(values.dtype)

        return within_limit

    def frame(columns: Any, attributes: Any) -> Any:
        # pandas has no place for a column that is a matrix.
        if any(np.ndim(c) > 1 for c in dict(columns).values() if hasattr(c, "shape")):
            return columns
        return rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)

    # R stores 1:n as its two ends.
    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = bounded(expanders[name])
    with reading(path, "an R data file"):
        extension = ".rda" if raw.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(
            raw, altrep_constructor_dict=expanders, extension=extension
        )
        _drop_names_of_dimensions(parsed.object)
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": frame}
        return rdata.conversion.convert(parsed, classes, default_encoding="utf-8")


def _drop_names_of_dimensions(root: Any) -> None:
    """rdata 1.1 fails where two are alike, as the empty ones of a `table` are."""
    pending = [root]
    while pending:
        node = pending.pop()
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        if symbol and getattr(symbol.value, "value", None) == b"dimnames":
            node.value[0].attributes = None
        inner = node.value if isinstance(node.value, list | tuple) else ()
        pending += [child for child in (*inner, node.attributes) if hasattr(child, "attributes")]


def from_r(value: Any) -> Any:
    """In the types of JSON and NumPy, with None for NA. A factor is its codes, as for rstan."""
    if hasattr(value, "columns"):
        return {str(name): from_r(value[name].array) for name in value.columns}
    if isinstance(value, Mapping):
        return {str(name): from_r(item) for name, item in value.items()}
    if isinstance(value, list):
        return [from_r(item) for item in value]
    if hasattr(value, "codes"):
        value = np.ma.masked_equal(value.codes.astype(np.int64) + 1, 0)
    elif hasattr(value, "isna") and value.dtype.kind != "f":
        value = np.array(value.to_numpy(object, na_value=None)).tolist()
    if not hasattr(value, "__array__"):
        return value if isinstance(value, list | None) else repr(value)
    array = value if isinstance(value, np.ndarray) else np.asarray(value)
    if array.dtype.kind == "f":
        # R's NA is the NaN whose low word is 1954.
        bits = np.ascontiguousarray(array, np.float64).view(np.uint64) & 0xFFFFFFFF
        array = np.ma.masked_array(array, np.isnan(array) & (bits == 1954))
    if np.ma.is_masked(array):
        return array.tolist()
    return np.asarray(array)
