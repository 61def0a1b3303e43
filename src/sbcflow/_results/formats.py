"""Writes and reads the result files. A change to their format needs a new version here."""

import csv
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, replacing, strict_json, write_json
from sbcflow._errors import InputError, as_text
from sbcflow._results.ownership import TABLE_MARK
from sbcflow._results.result_types import Run, Summary
from sbcflow._types import Array

FORMAT_VERSION = 1

RANK_COLUMNS = pa.schema(
    {
        "replication": pa.int64(),
        "quantity": pa.string(),
        "rank": pa.int64(),
        "max_rank": pa.int64(),
        "truth": pa.float64(),
        "mean": pa.float64(),
        "sd": pa.float64(),
        "draw": pa.float64(),
        "ties": pa.int64(),
        "autocorrelation": pa.float64(),
    }
)
FIT_COLUMNS = pa.schema(
    {
        "replication": pa.int64(),
        "status": pa.string(),
        "message": pa.string(),
        "flags": pa.string(),
        "seconds": pa.float64(),
        "seed": pa.int64(),
        "rejected": pa.int64(),
        "iterations": pa.int64(),
        "thin": pa.float64(),
        "reruns": pa.int64(),
        "ess": pa.float64(),
        "rhat": pa.float64(),
        "divergences": pa.int64(),
        "treedepth": pa.int64(),
        "treedepth_hits": pa.int64(),
        "ebfmi": pa.float64(),
    }
)
COVARIATE_COLUMNS = pa.schema(
    {"replication": pa.int64(), "covariate": pa.string(), "value": pa.float64()},
    metadata={"origin": TABLE_MARK},
)
SUMMARY_COLUMNS = (
    *("quantity", "replications", "p_value", "verdict", "shape", "size", "diagnosis", "kind"),
    *("p_adjusted", "p_gamma", "p_location", "p_spread", "p_ends", "missed_bias"),
    *("missed_sd_error", "contraction", "unranked", "max_rank", "p_data", "engine"),
)

_SCHEMAS = {
    layout.RANKS: RANK_COLUMNS,
    layout.CHECKS: RANK_COLUMNS,
    layout.FITS: FIT_COLUMNS,
    layout.COVARIATES: COVARIATE_COLUMNS,
}
_ROWS_PER_READ = 32_768
_FORMULA_STARTS = tuple("=+-@\t\r")

Columns = Mapping[str, Any]


class TableWriter:
    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer

    def write(self, columns: Columns) -> None:
        """A missing column, or NaN in a column of integers, is stored as null."""
        rows = len(columns["replication"])
        arrays = [
            _array(columns[field.name], field.type)
            if field.name in columns
            else pa.nulls(rows, field.type)
            for field in self._writer.schema
        ]
        self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._writer.schema))


def _array(values: Any, kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind, from_pandas=kind == pa.int64())
    except UnicodeEncodeError:
        return pa.array([text and as_text(text) for text in values], kind)


@contextmanager
def table_writer(folder: Path, name: str) -> Iterator[TableWriter]:
    with replacing(folder / name) as path, pq.ParquetWriter(path, _SCHEMAS[name]) as writer:
        yield TableWriter(writer)


class Tables(NamedTuple):
    """Those that the verdicts are made from."""

    ranks: TableWriter
    checks: TableWriter
    fits: TableWriter
    covariates: TableWriter


@contextmanager
def table_writers(folder: Path) -> Iterator[Tables]:
    with ExitStack() as stack:
        yield Tables(*(stack.enter_context(table_writer(folder, name)) for name in layout.TABLES))


def read_chunks(folder: Path, name: str) -> Iterator[dict[str, Array]]:
    """A table in pieces, with NaN for null and text as arrays of objects."""
    with _reading(folder / name), pq.ParquetFile(folder / name) as file:
        for batch in file.iter_batches(_ROWS_PER_READ, use_threads=False):
            yield {
                column: np.asarray(batch[column].to_numpy(zero_copy_only=False))
                for column in batch.schema.names
            }


def end_of_fits(folder: Path) -> int:
    """One more than the highest replication. Fits that were made elsewhere may count from 1."""
    chunks = read_chunks(folder, layout.FITS)
    return max((int(chunk["replication"].max(initial=-1)) + 1 for chunk in chunks), default=0)


def read_table(folder: Path, name: str, **equal: object) -> pa.Table:
    """The rows whose columns have those values."""
    filters = [(column, "==", value) for column, value in equal.items()] or None
    # Not a Python file: one that Arrow's threads let go of during Python's exit aborts the process.
    with _reading(folder / name), pa.OSFile(os.fsencode(folder / name)) as file:
        return pq.read_table(file, filters=filters)


def write_run(folder: Path, run: Run) -> None:
    write_json(
        folder / layout.RUN, strict_json({"format_version": FORMAT_VERSION, **run}, spelt=True)
    )


def read_run(folder: Path) -> Run:
    return cast(Run, _read_versioned(folder / layout.RUN))


def summary_rows(summary: Summary) -> list[dict[str, Any]]:
    return [{**row, "engine": summary["engine"]} for row in summary["quantities"]]


def write_summary(folder: Path, summary: Summary) -> None:
    write_csv(folder / layout.SUMMARY, SUMMARY_COLUMNS, summary_rows(summary))
    write_json(folder / layout.DETAILS, {"format_version": FORMAT_VERSION, **summary}, None)


def read_summary(folder: Path) -> Summary:
    return cast(Summary, _read_versioned(folder / layout.DETAILS))


def write_csv(target: Path, columns: Sequence[str], rows: Iterable[Columns]) -> None:
    write_numbers(target, columns, ([_cell(row.get(name)) for name in columns] for row in rows))


def write_numbers(target: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As CSV, with each cell as it is."""
    with replacing(target) as path, path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(rows)


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name such as =1+1."""
    if isinstance(value, str):
        return as_text("'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value)
    return strict_json(value)


def _read_versioned(path: Path) -> dict[str, Any]:
    with _reading(path):
        content: dict[str, Any] = read_json(path)
        version = content["format_version"]
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} is in format version {version}, and this sbcflow reads up to version "
            f"{FORMAT_VERSION}. Upgrade sbcflow."
        )
    return content


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Name a folder of finished results.")
    try:
        yield
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise InputError(
            f"{path} is damaged ({error}). Delete it and run the experiment again."
        ) from None
