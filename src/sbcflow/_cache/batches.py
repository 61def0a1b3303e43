"""Finished batch files: their names, which ranges to ask for, and reading them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import TypeVar

from sbcflow._cache.records import Entry, R, read_entries
from sbcflow._errors import SbcflowError, damaged

Size = TypeVar("Size")

_RANGE = re.compile(r"(\d+)-(\d+)\.rec")


def batch_name(batch: range) -> str:
    return f"{batch.start}-{batch.stop}.rec"


def batch_range(path: Path) -> range:
    """Of a batch, finished or not; empty for any other file."""
    match = _RANGE.match(path.name)
    return range(int(match[1]), int(match[2])) if match else range(0)


def finished_batches(folder: Path) -> list[range]:
    return [batch for path in folder.glob("*.rec") if (batch := batch_range(path))]


def plan_batches(
    finished: Iterable[range],
    goals: Iterable[tuple[int, Size]],
    divide: Callable[[range, Size], list[range]],
) -> list[range]:
    """Ranges that reach each (count, batch size) in turn, reusing any that is finished."""
    # Of those that start alike, the longest wins.
    stops = dict(sorted((batch.start, batch.stop) for batch in finished))
    batches: list[range] = []
    position = 0
    for count, size in goals:
        for start in [*(start for start in stops if start < count), count]:
            if start > position:
                batches += divide(range(position, start), size)
                position = start
            if start == position and position < count:
                position = stops[start]
                batches.append(range(start, position))
    return batches


def read_range(batches: Iterable[Path], wanted: range, kind: type[R]) -> Iterator[Entry[R]]:
    """The entries of the replications `wanted`, from batch files in order.

    `kind` is only for the type checker.
    """
    position = wanted.start
    for path in batches:
        batch = batch_range(path)
        if batch.stop <= position:
            continue
        for index, entry in enumerate(read_entries(path, len(batch)), batch.start):
            if entry.replication != index:
                raise damaged(path)
            if index == position:
                yield entry
                position += 1
            if position == wanted.stop:
                return
    raise SbcflowError(f"No batch holds replication {position}. Run the same command again.")


def read_together(
    series: Sequence[Iterable[Path]], wanted: range, kind: type[R]
) -> Iterator[tuple[Entry[R], ...]]:
    """For each replication, its entry in each of any number of series of batches."""
    if not series:
        return repeat((), len(wanted))
    return zip(*(read_range(batches, wanted, kind) for batches in series), strict=True)
