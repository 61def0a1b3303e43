"""Batches in the making, and the records of earlier runs that they start from.

Each job appends to a file of its own, so none ever waits for a lock. Before it makes a record it
looks for one in every other file of its step: those of killed jobs, those that were set aside, and
batches of another size or time limit. Folders whose names start with one key belong together.
"""

import heapq
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sbcflow._store.atomic import write_bytes
from sbcflow._store.batches import batch_name, batch_range, finished_batches
from sbcflow._store.layout import key_of
from sbcflow._store.records import Entry, Record, frames, whole_entries

# What follows a batch's name: a job writes or wrote it; it was set aside; so, less its failures.
_PARTIAL, _SPARE, _RETRY = ".partial", ".spare", ".retry"


@contextmanager
def growing(target: Path) -> Iterator[Callable[[Entry], None]]:
    """Appends to `target`, which appears only if the block succeeds."""
    partial = _beside(target, _PARTIAL)
    partial.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("wb", buffering=0) as file:

        def append(entry: Entry) -> None:
            pending = memoryview(bytes(entry))
            while pending:
                pending = pending[file.write(pending) :]

        yield append
        os.fsync(file)
    try:
        partial.replace(target)
    except FileNotFoundError:
        # A job that outlived its run has finished the same batch, and tidied up.
        if not target.exists():
            raise
    _remove_superseded(target)


def partial_files(folder: Path) -> dict[Path, Path]:
    """For each batch that has been started there, the file that was written last."""
    files = sorted(folder.glob(f"*{_PARTIAL}"), key=lambda path: path.stat().st_mtime)
    return {folder / batch_name(batch_range(path)): path for path in files}


class Earlier:
    """The records that other files hold for a batch, to be asked for in order."""

    def __init__(self, target: Path, limit: float = math.inf) -> None:
        self._limit = limit
        files = [path for path in _overlapping(target) if path != target]
        files.sort(key=lambda path: batch_range(path).start)
        self._unopened = files[::-1]
        # The next entry of each open file, as (replication, file, entry, the rest).
        self._heap: list[tuple[int, Path, Entry, Iterator[Entry]]] = []

    def of(self, replication: int) -> list[Entry]:
        while self._unopened and batch_range(self._unopened[-1]).start <= replication:
            path = self._unopened.pop()
            self._advance(path, _salvaged(path, self._limit))
        found = []
        while self._heap and self._heap[0][0] <= replication:
            index, path, entry, rest = heapq.heappop(self._heap)
            found += [entry] if index == replication else []
            self._advance(path, rest)
        return found

    def _advance(self, path: Path, rest: Iterator[Entry]) -> None:
        if entry := next(rest, None):
            heapq.heappush(self._heap, (entry.replication, path, entry, rest))


def leave_spare(folder: Path, entry: Entry) -> None:
    """For the batch in `folder` that will need it."""
    name = batch_name(range(entry.replication, entry.replication + 1))
    write_bytes(_beside(folder / name, _SPARE), bytes(entry))


def set_aside(batch: Path) -> None:
    """Keeps its records from Snakemake, which deletes a job's output before it runs the job."""
    with suppress(FileNotFoundError):
        batch.replace(_beside(batch, _SPARE))


def forget(batch: Path) -> None:
    """Leaves nothing to start from, for a job that was forced to run."""
    for path in _overlapping(batch):
        path.unlink(missing_ok=True)


def reopen_failed(folder: Path, replications: int, limit: float) -> None:
    """Has the records that failed, or passed the time limit, made again, and no others."""
    for path in _overlapping(folder / f"0-{replications}.rec"):
        with path.open("rb") as file:
            failed = not all(_worked(json.loads(header), limit) for _, header, _ in frames(file))
        if failed:
            path.replace(_beside(path, _RETRY))


def _beside(batch: Path, suffix: str) -> Path:
    return batch.with_name(f"{batch.name.partition('.')[0]}.rec.{os.urandom(6).hex()}{suffix}")


def _overlapping(batch: Path) -> list[Path]:
    wanted, key = batch_range(batch), key_of(batch.parent.name)
    files = batch.parent.parent.glob(f"{key}*/*.rec*")
    return [
        path
        for path in files
        if (held := batch_range(path)) and held.start < wanted.stop and wanted.start < held.stop
    ]


def _worked(head: Record, limit: float) -> bool:
    return bool(head["status"] == "ok" and head.get("seconds", 0) <= limit)


def _salvaged(path: Path, limit: float) -> Iterator[Entry]:
    with suppress(FileNotFoundError), path.open("rb") as file:
        for entry in whole_entries(file):
            if path.suffix != _RETRY or _worked(entry.record.head, limit):
                yield entry


def _remove_superseded(target: Path) -> None:
    finished = sorted(finished_batches(target.parent), key=lambda batch: batch.start)
    for path in _overlapping(target):
        if path.parent == target.parent and path.suffix != ".rec":
            position = batch_range(path).start
            for batch in finished:
                position = batch.stop if position in batch else position
            if position >= batch_range(path).stop:
                path.unlink(missing_ok=True)
