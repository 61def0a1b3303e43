"""Ranks made elsewhere: CSV or Parquet, in long form or with a column per quantity."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sbcflow._errors import InputError, listing
from sbcflow._inputs.tables import read_table
from sbcflow._inputs.text import require_file
from sbcflow._types import Array, Floats

MOST_DRAWS = 10_000

_NAME_COLUMNS = ("quantity", "variable")
_ROW_NUMBERS = ("replication", "sim_id", "dataset_id", "unnamed: 0", "__index_level_0__")
# Optional columns of the long form, by our name for them; the second names are the R package's.
_OPTIONAL = {
    "truth": ("truth", "simulated_value"),
    "mean": ("mean",),
    "sd": ("sd",),
    "draw": ("draw",),
    "ties": ("ties",),
    "autocorrelation": ("autocorrelation",),
}


@dataclass(frozen=True)
class _Source:
    columns: list[str]
    numbers: Callable[[str], Floats]
    texts: Callable[[str], list[str]]
    where: Callable[[int], str]

    def find(self, *names: str) -> str | None:
        return next((column for column in self.columns if column.lower() in names), None)


def read_ranks(path: Path, draws: int | None) -> dict[str, Array]:
    """The columns of a ranks table. L is `draws` or the file's `max_rank`, never a guess."""
    source = _parquet(path) if path.suffix.lower() in (".parquet", ".pq") else _csv(path)
    names, ranks = source.find(*_NAME_COLUMNS), source.find("rank")
    if names and not ranks:
        raise InputError(
            f"{path}: there is a column '{names}' but none called 'rank', only "
            f"{listing(source.columns)}. Rename the column of ranks."
        )
    if names and ranks:
        columns = {"quantity": np.array(source.texts(names), object), "rank": source.numbers(ranks)}
        for name, spellings in _OPTIONAL.items():
            if found := source.find(*spellings):
                columns[name] = source.numbers(found)
        rows = np.arange(len(columns["rank"]))
    else:
        wide = [c for c in source.columns if c.lower() not in (*_ROW_NUMBERS, "max_rank")]
        values = np.array([source.numbers(column) for column in wide]).T
        rows = np.repeat(np.arange(len(values)), len(wide))
        columns = {"quantity": np.tile(np.array(wide, object), len(values)), "rank": values.ravel()}
    if np.isnan(columns["rank"]).all():
        raise InputError(f"{path}: the file holds no ranks. Check that it is the file you meant.")
    columns["max_rank"] = _max_ranks(path, source, draws, rows)
    _check(columns, lambda index: source.where(rows[index]))
    return columns


def _max_ranks(path: Path, source: _Source, draws: int | None, rows: Array) -> Floats:
    column = source.find("max_rank")
    if column is None:
        if draws is None:
            raise InputError(
                f"{path} does not say how many draws each truth was ranked among, and the largest "
                "rank need not be that number. Give --draws L, or add a column max_rank."
            )
        return np.full(len(rows), float(draws))
    stated: Floats = source.numbers(column)
    for row in np.flatnonzero(~np.isin(stated, np.arange(1, MOST_DRAWS + 1)))[:1]:
        raise InputError(
            f"{source.where(row)}: max_rank is {stated[row]:g}. It must be the number of draws, "
            f"a whole number from 1 to {MOST_DRAWS:,}."
        )
    for row in np.flatnonzero(stated != draws)[: draws is not None]:
        raise InputError(
            f"{source.where(row)}: max_rank is {stated[row]:g}, but --draws is {draws}. "
            "Leave out --draws, or correct the column."
        )
    return stated[rows]


def _check(columns: dict[str, Array], where: Callable[[int], str]) -> None:
    rank, max_rank, quantity = columns["rank"], columns["max_rank"], columns["quantity"]
    wrong = np.flatnonzero(
        ~np.isnan(rank) & ((rank < 0) | (rank > max_rank) | (rank != rank.round()))
    )
    for index in wrong[:1]:
        others = f" ({len(wrong) - 1:,} more are wrong too)" if len(wrong) > 1 else ""
        raise InputError(
            f"{where(index)}: the rank of '{quantity[index]}' is {rank[index]:g}{others}. A rank "
            f"counts the draws below the truth, so it is a whole number from 0 to "
            f"{max_rank[index]:g}. Check the number of draws; subtract 1 if ranks start at 1."
        )
    first: dict[str, float] = {}
    for index, (name, draws) in enumerate(zip(quantity, max_rank, strict=True)):
        if not name:
            raise InputError(f"{where(index)}: the quantity has no name. Fill it in.")
        if first.setdefault(name, draws) != draws:
            raise InputError(
                f"{where(index)}: '{name}' has max_rank {draws:g} here but {first[name]:g} "
                "earlier. Thin every fit to the same number of draws, or split the file."
            )


def _csv(path: Path) -> _Source:
    table = read_table(path)
    return _Source(
        table.columns,
        lambda column: table.numbers(column, allow_missing=True),
        table.cells.__getitem__,
        table.where,
    )


def _parquet(path: Path) -> _Source:
    require_file(path)
    try:
        with path.open("rb") as file:
            table = pq.ParquetFile(file).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: this is not a Parquet file ({error}). Save it again.") from None
    if len(set(table.column_names)) < table.num_columns:
        raise InputError(f"{path}: a column name appears twice. Keep one of them.")

    def numbers(column: str) -> Floats:
        try:
            return np.asarray(table[column].cast(pa.float64()).to_numpy())
        except pa.ArrowException:
            raise InputError(
                f"{path}: column '{column}' does not hold numbers. Remove it, or for the long "
                "form name the columns quantity and rank."
            ) from None

    return _Source(
        table.column_names,
        numbers,
        lambda column: ["" if v is None else str(v) for v in table[column].to_pylist()],
        lambda row: f"{path}, row {row + 1}",
    )
