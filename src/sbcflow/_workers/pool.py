"""Where jobs get their workers, and leave those that are worth using again."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sbcflow._engines.registry import ENGINES
from sbcflow._inputs.installed import installation_dates
from sbcflow._workers.accessed_files import AccessedFiles
from sbcflow._workers.fork_server import ForkServer
from sbcflow._workers.logs import Log
from sbcflow._workers.worker import Worker

# As Snakemake sets them, since the number of threads can decide how a sum is rounded.
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "GOTO_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS"),
)
# The purpose of a worker that runs only sbcflow's own analysis, and so may serve the next run too.
ANALYSIS = "analysis"


@dataclass
class Slot:
    """A worker, while there is one, and the files that it has been seen to use."""

    worker: Worker | None = None
    accessed: AccessedFiles | None = None

    def empty(self) -> None:
        worker, self.worker, self.accessed = self.worker, None, None
        if worker:
            worker.close()


class WorkerPool:
    """Of one run. It takes over the fork servers of the run before, if they still suit."""

    def __init__(self, folder: Path, most_idle: int = 0) -> None:
        """Workers start in `folder`."""
        self.folder, self.cancelled = folder, threading.Event()
        self._most_idle, self._lock = most_idle, threading.Lock()
        self._environment = os.environ | absolute_path_variables()
        self._state = (os.getpid(), dict(self._environment), installation_dates())
        # By their number of threads.
        self._servers: dict[int, ForkServer] = {}
        # With their purpose and their number of threads; the oldest first.
        self._idle: list[tuple[tuple[str, int], Slot]] = []

    def __enter__(self) -> Self:
        while _finished_pools:
            earlier = _finished_pools.pop()
            if earlier._state == self._state and not self._servers:
                self._servers, self._idle = earlier._servers, earlier._idle
            elif earlier._state[0] == os.getpid():
                earlier._close_idle(keep=0)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        # The last is the one that is kept.
        self._idle.sort(key=lambda idle: idle[0][0] == ANALYSIS)
        if error or not self._most_idle or self.cancelled.is_set():
            self._close_idle(keep=0)
            self._servers.clear()
        else:
            has_analysis = any(purpose == ANALYSIS for (purpose, _), _ in self._idle)
            self._close_idle(keep=1 if has_analysis else 0)
            _finished_pools.append(self)

    def server(self, threads: int) -> ForkServer:
        with self._lock:
            if threads not in self._servers or not self._servers[threads].is_alive:
                limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
                self._servers[threads] = ForkServer(self._environment | limits)
            return self._servers[threads]

    def take(self, purpose: str, threads: int) -> Slot:
        with self._lock:
            for index, (key, slot) in reversed(list(enumerate(self._idle))):
                if key == (purpose, threads):
                    del self._idle[index]
                    return slot
        return Slot()

    def leave(self, purpose: str, threads: int, slot: Slot) -> None:
        if not slot.worker or not slot.worker.is_ready or self.cancelled.is_set():
            slot.empty()
            return
        with self._lock:
            self._idle.append(((purpose, threads), slot))
        self._close_idle(keep=self._most_idle)

    def _close_idle(self, keep: int) -> None:
        with self._lock:
            count = max(len(self._idle) - keep, 0)
            surplus, self._idle = self._idle[:count], self._idle[count:]
        for _, slot in surplus:
            slot.empty()


_finished_pools: list[WorkerPool] = []


class Workers:
    """Of one job."""

    def __init__(self, pool: WorkerPool, threads: int, log: Log | None) -> None:
        self._pool, self._threads, self._log = pool, threads, log
        self._shared: dict[str, Slot] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for purpose, slot in self._shared.items():
            self._pool.leave(purpose, self._threads, slot)

    def shared(self, purpose: str) -> Slot:
        """The same for all that this job does for that purpose, and perhaps an earlier job's."""
        if purpose not in self._shared:
            slot = self._shared[purpose] = self._pool.take(purpose, self._threads)
            if slot.worker:
                slot.worker.cancelled = self._pool.cancelled
                if self._log:
                    slot.worker.print_to(self._log)
        return self._shared[purpose]

    def start(self, preload: Sequence[str], traced: bool) -> Worker:
        server = self._pool.server(self._threads)
        worker = Worker(server, self._pool.folder, preload, traced, self._log)
        worker.cancelled = self._pool.cancelled
        return worker


def absolute_path_variables() -> dict[str, str]:
    """Workers start in the results folder, but `PYTHONPATH=src` means the folder here."""
    found = {}
    for name in ("PYTHONPATH", *(n for engine in ENGINES.values() for n in engine.path_variables)):
        if stated := os.environ.get(name):
            # Whoever reads one may expand a tilde itself.
            entries = stated.split(os.pathsep)
            folders = (e if e.startswith("~") else str(Path(e).absolute()) for e in entries)
            found[name] = os.pathsep.join(folders)
    return found
