"""Replications done and time left, read from the batch files as they grow."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sbcflow._steps.findings import read_findings
from sbcflow._store.batches import batch_range
from sbcflow._store.growing import partial_files
from sbcflow._store.records import frames

# Work of each experiment whose time is read, and the cost per replication outside the fit.
_TIMED_FITS, _OVERHEAD_SECONDS = 200, 0.001


@dataclass
class _Batch:
    path: Path
    done: int = 0
    # The file in which it is growing, and how far that has been read.
    partial: Path | None = None
    offset: int = 0
    # By a look that has stopped its experiment.
    spared: bool = False

    @property
    def size(self) -> int:
        return 0 if self.spared else len(batch_range(self.path))


@dataclass
class Work:
    """The batches of one experiment's fits, or of its agreement check, that this run makes."""

    name: str
    # None for the agreement check.
    preflight: Path | None
    batches: list[_Batch] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    warned: bool = False

    def add(self, batch: Path) -> None:
        self.batches.append(_Batch(batch))

    @property
    def size(self) -> int:
        return sum(batch.size for batch in self.batches)

    @property
    def cost(self) -> float:
        return _OVERHEAD_SECONDS + sum(self.seconds) / max(len(self.seconds), 1)


@dataclass(frozen=True)
class Status:
    # Fits; or while none has ended, the agreement check's simulations.
    done: int
    total: int
    unit: str
    # The same two for each experiment that has begun and not ended.
    running: dict[str, tuple[int, int]]
    outlook: str
    # Of the preflights that have ended since the last look.
    warnings: list[str]


class Progress:
    def __init__(self, folders: Mapping[Path, Work]) -> None:
        self._folders = folders
        self.total = sum(folder.size for folder in folders.values())
        self._origin: tuple[float, list[int]] | None = None

    def status(self) -> Status:
        done = [self._count(path, folder) for path, folder in self._folders.items()]
        counts = list(zip(self._folders.values(), done, strict=True))
        running = {
            folder.name + ("" if folder.preflight else ": agreement"): (n, folder.size)
            for folder, n in counts
            if n < folder.size and (n or any(batch.partial for batch in folder.batches))
        }
        fits = [(folder, n) for folder, n in counts if folder.preflight]
        checks = [(folder, n) for folder, n in counts if not folder.preflight]
        shown, unit = (
            (fits, "replications")
            if any(n for _, n in fits) or not checks
            else (checks, "agreement checks")
        )
        totals = sum(n for _, n in shown), sum(folder.size for folder, _ in shown)
        warnings = [warning for folder in self._folders.values() for warning in _news(folder)]
        return Status(*totals, unit, running, self._outlook(done), warnings)

    def _outlook(self, done: list[int]) -> str:
        sizes = [folder.size for folder in self._folders.values()]
        if done == sizes:
            return "judging and drawing"
        if self._origin is None:
            self._origin = (time.monotonic(), done) if any(done) else None
            return ""
        (began, before), costs = self._origin, [folder.cost for folder in self._folders.values()]
        worked = sum(cost * (n - m) for cost, n, m in zip(costs, done, before, strict=True))
        left = sum(cost * (size - n) for cost, size, n in zip(costs, sizes, done, strict=True))
        if worked <= 0:
            return ""
        return f"about {duration((time.monotonic() - began) * left / worked)} left"

    def _count(self, path: Path, folder: Work) -> int:
        unfinished = [batch for batch in folder.batches if batch.done < batch.size]
        partials = partial_files(path) if unfinished else {}
        for batch in unfinished:
            with suppress(FileNotFoundError):
                self._read(batch, partials.get(batch.path), folder)
        return sum(batch.done for batch in folder.batches)

    def _read(self, batch: _Batch, partial: Path | None, folder: Work) -> None:
        finished = batch.path.exists()
        batch.spared = finished and not batch.path.stat().st_size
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


def _news(folder: Work) -> list[str]:
    """The preflight's warnings, once. Its fit stands in for the others until there are some."""
    path = folder.preflight
    if folder.warned or not path or not path.exists() or not path.stat().st_size:
        return []
    findings, folder.warned = read_findings(path), True
    folder.seconds.append(findings.seconds)
    return findings.warnings


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
