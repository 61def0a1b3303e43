"""Replications done and time left, read from the batch files as they grow."""

import json
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sbcflow._errors import SbcflowError
from sbcflow._steps.findings import read_findings
from sbcflow._store.batches import batch_range
from sbcflow._store.growing import partial_files
from sbcflow._store.records import frames

_TERMINAL_SECONDS, _LOG_SECONDS = 2, 5
# Fits of each experiment whose time is read, and the cost per replication outside the fit.
_TIMED_FITS, _OVERHEAD_SECONDS = 200, 0.001


@dataclass
class _Batch:
    path: Path
    done: int = 0
    # The file in which it is growing, and how far that has been read.
    partial: Path | None = None
    offset: int = 0

    @property
    def size(self) -> int:
        return len(batch_range(self.path))


@dataclass
class _Folder:
    """The batches of one experiment's fits that this run makes."""

    batches: list[_Batch] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    warned: bool = False


class Progress(threading.Thread):
    def __init__(self, batches: Mapping[Path, Path]) -> None:
        """`batches` gives the preflight of each batch of fits."""
        super().__init__(daemon=True)
        self._preflights = {batch.parent: preflight for batch, preflight in batches.items()}
        self._finished = threading.Event()
        self._folders: dict[Path, _Folder] = {}
        for path in batches:
            self._folders.setdefault(path.parent, _Folder()).batches.append(_Batch(path))
        self._total = sum(len(batch_range(path)) for path in batches)
        self._origin: tuple[float, list[int]] | None = None

    def run(self) -> None:
        pause: float = _TERMINAL_SECONDS if sys.stdout.isatty() else _LOG_SECONDS
        began, last = time.monotonic(), ""
        while self._total and not self._finished.wait(pause):
            with suppress(OSError, ValueError, SbcflowError):
                line = self.line()
                if line != last:
                    print(last := line, flush=True)
            # A long run needs fewer lines, and a cluster's file system fewer visits.
            pause = min(60, max(pause, (time.monotonic() - began) / 20))

    def stop(self) -> None:
        self._finished.set()
        self.join()

    def line(self) -> str:
        done = [self._count(path, folder) for path, folder in self._folders.items()]
        costs = [self._cost(path, folder) for path, folder in self._folders.items()]
        line = f"{sum(done):,} of {self._total:,} replications done"
        if sum(done) == self._total:
            return f"{line}; judging and drawing"
        if self._origin is None:
            self._origin = (time.monotonic(), done) if any(done) else None
            return line
        began, before = self._origin
        sizes = [sum(b.size for b in folder.batches) for folder in self._folders.values()]
        worked = sum(cost * (n - m) for cost, n, m in zip(costs, done, before, strict=True))
        left = sum(cost * (size - n) for cost, size, n in zip(costs, sizes, done, strict=True))
        if worked <= 0:
            return line
        return f"{line}, about {duration((time.monotonic() - began) * left / worked)} left"

    def _count(self, path: Path, folder: _Folder) -> int:
        partials = partial_files(path)
        for batch in (batch for batch in folder.batches if batch.done < batch.size):
            with suppress(FileNotFoundError):
                self._read(batch, partials.get(batch.path), folder)
        return sum(batch.done for batch in folder.batches)

    def _read(self, batch: _Batch, partial: Path | None, folder: _Folder) -> None:
        finished = batch.path.exists()
        if finished and len(folder.seconds) >= _TIMED_FITS:
            batch.done = batch.size
            return
        if not finished and partial != batch.partial:
            batch.partial, batch.done, batch.offset = partial, 0, 0
        with (batch.path if finished or not partial else partial).open("rb") as file:
            file.seek(batch.offset)
            for _, header, _ in frames(file):
                batch.done += 1
                if len(folder.seconds) < _TIMED_FITS:
                    folder.seconds.append(json.loads(header)["seconds"])
            batch.offset = file.tell()
        batch.done = batch.size if finished else batch.done

    def _cost(self, path: Path, folder: _Folder) -> float:
        """Seconds per replication; the preflight's fit stands in until there are others."""
        preflight = self._preflights[path]
        if not folder.warned and preflight.exists():
            findings, folder.warned = read_findings(preflight), True
            folder.seconds.append(findings.seconds)
            for warning in findings.warnings:
                print(f"Warning: {warning}", flush=True)
        return _OVERHEAD_SECONDS + sum(folder.seconds) / max(len(folder.seconds), 1)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
