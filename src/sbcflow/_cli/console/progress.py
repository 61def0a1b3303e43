"""Replications done and time left, read from the batch files as they grow."""

import json
import math
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sbcflow._cache.partial_batch import partial_files
from sbcflow._cache.record_types import FitRecord
from sbcflow._cache.records import frames
from sbcflow._cli.console.forecast import duration, forecast
from sbcflow._errors import NOTE
from sbcflow._limits import USUAL_SECONDS
from sbcflow._pipeline.graph import Agreement, Fit, Preflight, Rank
from sbcflow._pipeline.node import Node
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._specs import Spec
from sbcflow._workers.tracer.sitecustomize import signature

# Work of each experiment whose time is read, and the cost per replication outside the fit.
_TIMED_FITS, _OVERHEAD_SECONDS = 200, 0.001
# A wait for the next fit is remarked on once it is over both.
_LONG_WAIT_SECONDS, _LONG_WAIT_IN_FITS = 30, 20


@dataclass
class _Batch:
    path: Path
    replications: range
    done: int = 0
    # The file in which it is growing, and how far that has been read.
    partial: Path | None = None
    offset: int = 0

    @property
    def size(self) -> int:
        return len(self.replications)


@dataclass
class _Work:
    """The batches of one experiment's fits, or of its agreement check, that this run makes."""

    # None for the agreement check.
    preflight: Path | None
    # Of the experiments that share them.
    ranks: list[Rank] = field(default_factory=list)
    batches: list[_Batch] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    is_announced: bool = False
    # By what went wrong with them, the replications so far.
    failed: set[int] = field(default_factory=set)
    diverged: set[int] = field(default_factory=set)

    @property
    def name(self) -> str:
        return ", ".join(rank.label for rank in self.ranks)

    @property
    def size(self) -> int:
        return sum(batch.size for batch in self.batches)

    @property
    def cost(self) -> float:
        return _OVERHEAD_SECONDS + sum(self.seconds) / max(len(self.seconds), 1)

    @property
    def is_under_way(self) -> bool:
        """A batch that waits in a cluster's queue has no file yet."""
        return any(batch.partial and batch.done < batch.size for batch in self.batches)

    def note(self, replication: int, record: FitRecord) -> None:
        if len(self.seconds) < _TIMED_FITS:
            self.seconds.append(record["seconds"])
        if self.preflight and record["status"] != "ok":
            self.failed.add(replication)
        if "divergences" in record.get("flags", ()):
            self.diverged.add(replication)

    def drop_spared(self) -> None:
        """Those that no experiment needs after an early stop."""
        stages = [rank.last_stage() for rank in self.ranks]
        needed = max(stage.fits if self.preflight else stage.simulations for stage in stages)
        self.batches = [batch for batch in self.batches if batch.replications.start < needed]


@dataclass(frozen=True)
class Status:
    # Fits; or while none has ended, the agreement check's simulations.
    done: int
    # None under a budget.
    total: int | None
    unit: str
    # The same two for each experiment that has begun and not ended.
    running: dict[str, tuple[int, int]]
    outlook: str
    # What there is to say once, such as of the preflights that have ended since the last look.
    news: list[str]


class Progress:
    def __init__(
        self, missing: Mapping[Rank, Sequence[Node[Spec]]], deadline: float | None
    ) -> None:
        """Of the batches that each experiment lacks."""
        self._deadline, self._lock = deadline, threading.Lock()
        # The counts when they last changed, and when that was.
        self._last_change: tuple[list[int], float] = ([], time.monotonic())
        self._has_told_of_a_wait = False
        self._folders: dict[Path, _Work] = {}
        self._origin: tuple[float, list[int]] | None = None
        self.follow(missing)
        self.total = sum(folder.size for folder in self._folders.values())
        # A batch that is to be made again is still there at first.
        paths = (batch.path for work in self._folders.values() for batch in work.batches)
        self._old = {path: signature(str(path)) for path in paths}

    def follow(self, missing: Mapping[Rank, Sequence[Node[Spec]]]) -> None:
        """They may be the same replications as before, in other batches."""
        with self._lock:
            self._follow(missing)

    def _follow(self, missing: Mapping[Rank, Sequence[Node[Spec]]]) -> None:
        for work in self._folders.values():
            work.ranks = [rank for rank in work.ranks if rank in missing]
        self._folders = {path: work for path, work in self._folders.items() if work.ranks}
        known = {batch.path: batch for work in self._folders.values() for batch in work.batches}
        wanted: dict[Path, dict[Path, _Batch]] = defaultdict(dict)
        for rank, nodes in missing.items():
            for node in nodes:
                if isinstance(node, Fit | Agreement):
                    self._add(rank, node)
                    path = node.file.on_disk
                    wanted[path.parent][path] = known.get(path) or _Batch(path, node.batch)
        for folder, batches in wanted.items():
            self._folders[folder].batches = list(batches.values())

    def _add(self, rank: Rank, node: Fit | Agreement) -> None:
        folder = node.file.on_disk.parent
        if folder not in self._folders:
            preflight = Preflight.of(rank.plan, rank.spec.fit.key).file.on_disk
            self._folders[folder] = _Work(preflight if isinstance(node, Fit) else None)
        if rank not in self._folders[folder].ranks:
            self._folders[folder].ranks.append(rank)

    def status(self) -> Status:
        with self._lock:
            return self._status()

    def _status(self) -> Status:
        for work in self._folders.values():
            work.drop_spared()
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
            else (checks, "simulations")
        )
        total = None if self._deadline else sum(folder.size for folder, _ in shown)
        news = [text for folder in self._folders.values() for text in _news(folder)]
        outlook = ", ".join(filter(None, [*self._troubles(), self._outlook(done)]))
        if not self._has_told_of_a_wait and (wait := self._long_wait(done)):
            news.append(wait)
            self._has_told_of_a_wait = True
        return Status(sum(n for _, n in shown), total, unit, running, outlook, news)

    def _troubles(self) -> list[str]:
        failed = sum(len(work.failed) for work in self._folders.values())
        diverged = sum(len(work.diverged) for work in self._folders.values())
        counts = {"failed": failed, "diverged": diverged}
        return [f"{count:,} {trouble}" for trouble, count in counts.items() if count]

    def _long_wait(self, done: list[int]) -> str:
        if done != self._last_change[0]:
            self._last_change = (done, time.monotonic())
        waited = time.monotonic() - self._last_change[1]
        fits = [work for work in self._folders.values() if work.preflight]
        if fits and not any(work.is_announced for work in fits) and waited > USUAL_SECONDS:
            return "No fit has ended yet. If they should be quicker, stop and set --timeout."
        usual = max((work.cost for work in fits if work.is_under_way), default=math.inf)
        if waited > max(_LONG_WAIT_SECONDS, _LONG_WAIT_IN_FITS * usual):
            return (
                f"No fit has ended for {duration(waited)}, which is far longer than usual. To give "
                "up on such fits sooner, stop and set --timeout."
            )
        return ""

    def _outlook(self, done: list[int]) -> str:
        if self._deadline and (left := self._deadline - time.monotonic()) > 0:
            return f"{duration(left)} of the budget left"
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

    def _count(self, path: Path, folder: _Work) -> int:
        unfinished = [batch for batch in folder.batches if batch.done < batch.size]
        partials = partial_files(path) if unfinished else {}
        for batch in unfinished:
            with suppress(FileNotFoundError):
                self._read(batch, partials.get(batch.path), folder)
        return sum(batch.done for batch in folder.batches)

    def _read(self, batch: _Batch, partial: Path | None, folder: _Work) -> None:
        finished = signature(str(batch.path)) not in (None, self._old.get(batch.path))
        if not finished and not partial:
            return
        if finished and not folder.preflight and len(folder.seconds) >= _TIMED_FITS:
            batch.done = batch.size
            return
        if not finished and partial != batch.partial:
            batch.partial, batch.done, batch.offset = partial, 0, 0
        with (batch.path if finished or not partial else partial).open("rb") as file:
            file.seek(batch.offset)
            for _, header, _ in frames(file):
                if folder.preflight or len(folder.seconds) < _TIMED_FITS:
                    folder.note(batch.replications.start + batch.done, json.loads(header))
                batch.done += 1
            batch.offset = file.tell()
        batch.done = batch.size if finished else batch.done


def _news(work: _Work) -> list[str]:
    """The preflight's warnings and a forecast, once. Its fit stands in until there are others."""
    path, rank = work.preflight, work.ranks[0]
    if work.is_announced or not path or not path.exists():
        return []
    findings, work.is_announced = read_findings(path), True
    work.seconds.append(findings.seconds)
    left = rank.spec.replications if rank.spec.budget else work.size
    at_once = max(rank.plan.batching.workers // rank.spec.resources.threads, 1)
    if not (text := forecast(rank.spec, findings.seconds, left, at_once)):
        # The run is short, and will soon give its warnings with the verdict.
        return []
    news = [f"Warning: {each}" for each in findings.warnings if not each.startswith(NOTE)]
    news.append(text)
    return [f"{work.name}: {each}" for each in news] if len(rank.plan.experiments) > 1 else news
