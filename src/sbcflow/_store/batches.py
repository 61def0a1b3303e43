"""Batch files: their names, which ranges to ask for, and growing one safely."""

import fcntl
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sbcflow._store.records import Record, encode, frames, read_records

LARGEST_AUTOMATIC_BATCH = 2500

_NAME = re.compile(r"(\d+)-(\d+)\.rec(\.partial)?")


def batch_name(batch: range) -> str:
    return f"{batch.start}-{batch.stop}.rec"


def batch_range(path: Path) -> range:
    match = _NAME.fullmatch(path.name)
    assert match
    return range(int(match[1]), int(match[2]))


def partial_path(batch: Path) -> Path:
    return batch.with_name(batch.name + ".partial")


def plan_batches(folder: Path, goals: Iterable[tuple[int, int | str]], workers: int) -> list[range]:
    """Ranges that reach each (count, batch size) in turn, reusing any batch that `folder` holds."""
    matches = [m for path in folder.glob("*.rec*") if (m := _NAME.fullmatch(path.name))]
    # Finished batches come last, longest last, so that they win.
    matches.sort(key=lambda match: (not match[3], int(match[2])))
    batches: list[range] = []
    position = 0
    for count, size in goals:
        stops = {int(m[1]): int(m[2]) for m in matches if not m[3] or int(m[2]) <= count}
        for start in [*sorted(start for start in stops if start < count), count]:
            if start >= position:
                batches += _divide(range(position, start), size, workers)
                position = start
                if start < count:
                    position = stops[start]
                    batches.append(range(start, position))
    return batches


def _divide(gap: range, size: int | str, workers: int) -> list[range]:
    if not gap:
        return []
    if isinstance(size, str):
        rounds = math.ceil(len(gap) / (workers * LARGEST_AUTOMATIC_BATCH))
        size = math.ceil(len(gap) / (workers * rounds))
    return [range(start, min(start + size, gap.stop)) for start in gap[::size]]


def read_range(batches: Iterable[Path], wanted: range) -> Iterator[Record]:
    """The records of the replications `wanted`, from batch files in order."""
    for path in batches:
        for index, record in zip(batch_range(path), read_records(path), strict=True):
            if index >= wanted.stop:
                return
            if index >= wanted.start:
                yield record


class GrowingBatch:
    """A batch in the making. Records that are whole survive any interruption."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._count, self._end = file, 0, 0

    def recover(self) -> int:
        """Cut off a torn last record; return the number of whole ones."""
        self._file.seek(self._end)
        for _, size in frames(self._file):
            self._count, self._end = self._count + 1, self._file.tell() + size
        self._file.truncate(self._end)
        return self._count

    def append(self, record: Record) -> None:
        pending = memoryview(encode(record))
        while pending:
            pending = pending[self._file.write(pending) :]


@contextmanager
def growing(target: Path) -> Iterator[GrowingBatch]:
    """Resume or start `target`, which appears only if the block succeeds."""
    partial = partial_path(target)
    partial.parent.mkdir(parents=True, exist_ok=True)
    while True:
        with partial.open("ab+", buffering=0) as file:
            # A job that outlived its killed run may still be writing; some clusters have no locks.
            with suppress(OSError):
                fcntl.flock(file, fcntl.LOCK_EX)
            if partial.exists() and os.path.samestat(partial.stat(), os.fstat(file.fileno())):
                yield GrowingBatch(file)
                os.fsync(file)
                partial.replace(target)
                return
        # That job has finished the batch, so start from its work.
        with suppress(FileNotFoundError):
            target.replace(partial)
