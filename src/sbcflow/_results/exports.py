"""simulations.parquet and draws.parquet, which are written in flat memory."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sbcflow._cache import layout
from sbcflow._cache.atomic import replacing
from sbcflow._inputs.missing import Incomplete
from sbcflow._results import formats
from sbcflow._results.ownership import TABLE_MARK
from sbcflow._results.stored_fits import StoredFits
from sbcflow._results.verdicts.replications import Outcome
from sbcflow._types import Array, Values

_BYTES_PER_WRITE = 2**24
_INDEX_COLUMNS = ("replication", "draw")


def write_draws(target: Path, stored: StoredFits) -> None:
    # Two passes, since a model whose sizes are simulated has other quantities in each fit.
    names: dict[str, None] = {}
    for each in stored.replications(stored.fitted):
        names |= dict.fromkeys(each.outcome.quantities.names)
    columns = _column_names(list(names))
    indices = [(name, pa.int64()) for name in _INDEX_COLUMNS]
    fields = [_field(name, column, pa.float64()) for name, column in columns.items()]

    def tables() -> Iterator[dict[str, Any]]:
        for index, each in enumerate(stored.replications(stored.fitted)):
            if each.outcome.status == "ok":
                count = each.outcome.points.shape[1] - 1
                draws = {columns[name]: row for name, row in ranked_draws(each.outcome).items()}
                yield {"replication": np.full(count, index), "draw": np.arange(count), **draws}

    _write(target, pa.schema([*indices, *fields]), tables())


def write_simulations(target: Path, stored: StoredFits) -> None:
    types: dict[str, _ColumnType] = {}
    for values in stored.simulations(stored.simulated):
        for name, value in values.items():
            types.setdefault(name, _ColumnType()).include(value)
    columns = _column_names(list(types), _INDEX_COLUMNS[:1])
    fields = [_field(name, columns[name], own.in_arrow()) for name, own in types.items()]

    def tables() -> Iterator[dict[str, Any]]:
        for index, values in enumerate(stored.simulations(stored.simulated)):
            cells = {columns[name]: [types[name].cell(value)] for name, value in values.items()}
            yield {"replication": [index], **cells}

    _write(target, pa.schema([("replication", pa.int64()), *fields]), tables())


def read_draws(folder: Path, replication: int) -> dict[str, Array]:
    table = formats.read_table(folder, layout.DRAWS, replication=replication)
    return {name: column.to_numpy() for name, column in _variables(table)}


def read_simulation(folder: Path, replication: int) -> Values:
    table = formats.read_table(folder, layout.SIMULATIONS, replication=replication)
    cells = {name: column[0].as_py() for name, column in _variables(table)}
    return {
        name: np.array(cell) if isinstance(cell, list) else cell for name, cell in cells.items()
    }


def _variables(table: pa.Table) -> Iterator[tuple[str, pa.ChunkedArray]]:
    """Those that have values in its rows, under their own names."""
    for field, column in zip(table.schema, table.columns, strict=True):
        if field.metadata and column.null_count < len(column):
            yield field.metadata[b"name"].decode(), column


def ranked_draws(outcome: Outcome) -> dict[str, Array]:
    return dict(zip(outcome.quantities.names, outcome.points[:, 1:], strict=True))


def _column_names(names: Sequence[str], reserved: Sequence[str] = _INDEX_COLUMNS) -> dict[str, str]:
    """A variable that is called as one of the table's own columns gets an underscore."""
    columns, taken = {}, {*names, *reserved}
    for name in names:
        column = name
        while name in reserved and column in taken:
            column += "_"
        columns[name] = column
    return columns


def _field(name: str, column: str, kind: pa.DataType) -> pa.Field:
    return pa.field(column, kind, metadata={"name": name})


def as_json(values: Any) -> str:
    return json.dumps(values, default=_plain)


def _plain(value: Any) -> Any:
    """As near as JSON comes."""
    if isinstance(value, Incomplete):
        return value.content
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "columns"):
        return {str(name): value[name].tolist() for name in value.columns}
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "data_vars"):
        return dict(value.data_vars)
    if hasattr(value, "dims"):
        return value.values
    return value.tolist() if hasattr(value, "tolist") else str(value)


class _ColumnType:
    """Holds a variable in all replications: as numbers or nested lists, or else as JSON."""

    def __init__(self) -> None:
        self._kinds: set[str] = set()
        self._dimensions: set[int] = set()

    def include(self, value: Any) -> None:
        if isinstance(value, np.ndarray | bool | int | float):
            self._kinds.add(np.asarray(value).dtype.kind)
            self._dimensions.add(np.ndim(value))
        else:
            self._kinds.add("text" if isinstance(value, str) else "other")

    def in_arrow(self) -> pa.DataType:
        if not self._is_numeric:
            return pa.string()
        kind = pa.from_numpy_dtype(self._dtype)
        for _ in range(max(self._dimensions)):
            kind = pa.list_(kind)
        return kind

    def cell(self, value: Any) -> Any:
        if self._is_numeric:
            return np.asanyarray(value).astype(self._dtype).tolist()
        return value if self._kinds == {"text"} else as_json(value)

    @property
    def _is_numeric(self) -> bool:
        return self._kinds <= set("biuf") and len(self._dimensions) == 1

    @property
    def _dtype(self) -> type[np.generic]:
        if "f" in self._kinds:
            return np.float64
        return np.bool_ if self._kinds == {"b"} else np.int64


def _write(target: Path, schema: pa.Schema, tables: Iterable[Values]) -> None:
    """A column that one of `tables` lacks is null there."""
    pending: list[pa.RecordBatch] = []
    size = 0
    with _writer(target, schema) as writer:
        for columns in tables:
            rows = len(columns["replication"])
            arrays = [
                pa.array(columns[field.name], field.type)
                if field.name in columns
                else pa.nulls(rows, field.type)
                for field in schema
            ]
            pending.append(pa.RecordBatch.from_arrays(arrays, schema=schema))
            # An array costs far more than its content while it is small.
            size += pending[-1].get_total_buffer_size() + 256 * len(arrays)
            if size > _BYTES_PER_WRITE:
                writer.write_table(pa.Table.from_batches(pending, schema))
                pending, size = [], 0
        writer.write_table(pa.Table.from_batches(pending, schema))


@contextmanager
def _writer(target: Path, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    marked = schema.with_metadata({"origin": TABLE_MARK})
    with replacing(target) as path, pq.ParquetWriter(path, marked) as writer:
        yield writer
