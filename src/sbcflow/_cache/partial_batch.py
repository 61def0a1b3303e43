"""Batches in the making, and the records of earlier runs that they start from.

Each job appends to a file of its own, so none ever waits for a lock. Before it makes a record it
looks for one in every other file of its step: those of killed jobs, those that were set aside, and
batches of another size or time limit. Folders with one key in their names belong together.
"""

import heapq
import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sbcflow._cache.atomic import write_bytes
from sbcflow._cache.batches import batch_name, batch_range, finished_batches
from sbcflow._cache.layout import label_and_key
from sbcflow._cache.record_types import Attempt
from sbcflow._cache.records import Entry, frames, whole_entries

# The endings of a batch's other files. A job is writing this one, or was killed as it did.
_PARTIAL = ".partial"
# It was set aside, and all its records may be used again.
_SPARE = ".spare"
# It was set aside, and only the records that worked may be used again.
_RETRY = ".retry"


@contextmanager
def partial_batch(target: Path) -> Iterator[Callable[[Entry[Any]], None]]:
    """Appends to `target`, which appears only if the block succeeds."""
    partial = _beside(target, _PARTIAL)
    partial.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("wb", buffering=0) as file:

        def append(entry: Entry[Any]) -> None:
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
        self._heap: list[tuple[int, Path, Entry[Any], Iterator[Entry[Any]]]] = []

    def of(self, replication: int) -> list[Entry[Any]]:
        while self._unopened and batch_range(self._unopened[-1]).start <= replication:
            path = self._unopened.pop()
            self._advance(path, _salvaged(path, self._limit))
        found = []
        while self._heap and self._heap[0][0] <= replication:
            index, path, entry, rest = heapq.heappop(self._heap)
            if index == replication:
                found.append(entry)
            self._advance(path, rest)
        return found

    def _advance(self, path: Path, rest: Iterator[Entry[Any]]) -> None:
        if entry := next(rest, None):
            heapq.heappush(self._heap, (entry.replication, path, entry, rest))


def leave_spare(folder: Path, entry: Entry[Any]) -> Path:
    """For the batch in `folder` that will need it."""
    name = batch_name(range(entry.replication, entry.replication + 1))
    write_bytes(_beside(folder / name, _SPARE), bytes(entry))
    return folder / name


def set_aside(batch: Path) -> None:
    """For a job that is to make it again. Snakemake would delete it first."""
    with suppress(FileNotFoundError):
        batch.replace(_beside(batch, _SPARE))


def forget(batch: Path, before: float) -> None:
    """Leaves nothing from before that time to start from, for a job that was forced to run."""
    for path in _overlapping(batch):
        with suppress(FileNotFoundError):
            if path.stat().st_mtime < before:
                path.unlink()


def reopen_failed(folder: Path, replications: int, limit: float) -> bool:
    """Has the records that failed, or passed the time limit, made again, and no others."""
    any_failed = False
    for path in _overlapping(folder / f"0-{replications}.rec"):
        if _has_failures(path, limit):
            path.replace(_beside(path, _RETRY))
            any_failed = True
    return any_failed


def _beside(batch: Path, suffix: str) -> Path:
    return batch.with_name(f"{batch.name.partition('.')[0]}.rec.{os.urandom(6).hex()}{suffix}")


def _overlapping(batch: Path) -> list[Path]:
    wanted, (_, key) = batch_range(batch), label_and_key(batch.parent.name)
    files = batch.parent.parent.glob(f"*.{key}*/*.rec*")
    return [
        path
        for path in files
        if (held := batch_range(path)) and held.start < wanted.stop and wanted.start < held.stop
    ]


def _has_failures(path: Path, limit: float) -> bool:
    """Only the headers are read, with no checksum. One that is damaged counts as a failure."""
    with path.open("rb") as file:
        try:
            return not all(_worked(json.loads(header), limit) for _, header, _ in frames(file))
        except (ValueError, KeyError):
            return True


def _worked(head: Attempt, limit: float) -> bool:
    return head["status"] == "ok" and head.get("seconds", 0) <= limit


def _salvaged(path: Path, limit: float) -> Iterator[Entry[Any]]:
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
                if position in batch:
                    position = batch.stop
            if position >= batch_range(path).stop:
                path.unlink(missing_ok=True)
