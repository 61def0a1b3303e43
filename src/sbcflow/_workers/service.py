"""One object in a worker, made when it is first needed and again after a loss."""

from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any, Self

from sbcflow._cache.records import Packed
from sbcflow._cache.traces import Traces
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import SbcflowError
from sbcflow._specs import Program, Spec
from sbcflow._workers.accessed_files import AccessedFiles
from sbcflow._workers.pool import Slot, Workers
from sbcflow._workers.watch import Watch
from sbcflow._workers.worker import LostError, Worker

# Imports, an R session or a compiler may take longer than a tight limit on each fit.
_START_UP_SECONDS = 600
_numbers = count()


class Service:
    def __init__(
        self,
        workers: Workers,
        name: str,
        arguments: tuple[Any, ...],
        programs: Sequence[Program],
        timeout: float,
        traces: Path,
        purpose: str | None = None,
        preload: Sequence[str] = (),
        identity: str | None = None,
    ) -> None:
        """The object is `name(*arguments)`, and runs `programs`. What it reads goes into the trace
        of those that share the first one's file.

        Services of one `purpose` share a worker. A reply is only given if no file behind it has
        changed. With an `identity`, the object stays in that worker for the next such service.
        """
        self._workers, self._name, self._arguments = workers, name, arguments
        self._id, self.timeout = identity or str(next(_numbers)), timeout
        self._stays = bool(identity)
        self._slot = workers.shared(purpose) if purpose else Slot()
        self._is_shared = bool(purpose)
        engines = [ENGINES[program.engine] for program in programs]
        self._preload = ["numpy", f"sbcflow.{name.partition(':')[0]}", *preload]
        self._preload += [module for engine in engines for module in engine.preload]
        self._compiles = any(engine.compiles for engine in engines)
        traced = [p.source for p in programs if p.source and ENGINES[p.engine].traced]
        self._traced = [source for source in traced if source.file == traced[0].file]
        self._traces = Traces(traces, self._traced[0].file.parent) if self._traced else None
        self._watch: Watch | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def call(self, method: str, *arguments: Any) -> Packed[Any]:
        (outcome,) = self.each(method, [arguments])
        if isinstance(outcome, LostError):
            raise outcome
        return outcome

    def each(
        self, method: str, calls: Sequence[tuple[Any, ...]], timed: bool = False
    ) -> Iterator[Packed[Any] | LostError]:
        """The outcome of each call, which is a loss if it takes too long or crashes twice.

        What a worker compiles for itself does not count: before `timed` calls it is told to
        `prepare`, and any others may take longer.
        """
        patience = max(self.timeout, _START_UP_SECONDS)
        limit = patience if self._compiles and not timed else self.timeout
        done, crashed = 0, False
        asked: Worker | None = None
        while done < len(calls):
            if not self._watch:
                self._watch = self._new_watch()
            try:
                if asked is None or asked is not self._slot.worker:
                    asked = self._ready_worker(patience)
                    if self._compiles and timed and self._id not in asked.prepared:
                        asked.ask(self._id, "prepare", [calls[done]], patience)
                        asked.reply()
                        asked.prepared.add(self._id)
                    asked.ask(self._id, method, calls[done:], limit)
                outcome: Packed[Any] | SbcflowError = asked.reply()
            except SbcflowError as error:
                outcome = error
            if self._slot.accessed:
                self._slot.accessed.take_in(self._watch)
            if self._watch.written():
                self._slot.empty()
                continue
            if not isinstance(outcome, Packed):
                self._slot.empty()
            if not isinstance(outcome, Packed | LostError):
                raise outcome
            if isinstance(outcome, LostError) and outcome.status == "crash" and not crashed:
                # It may have come from outside: a scheduler, or someone stopping the run.
                crashed = True
            else:
                yield outcome
                done, crashed = done + 1, False

    def stop(self) -> None:
        if not self._is_shared:
            self._slot.empty()
        elif self._slot.worker and not self._stays:
            self._slot.worker.discard(self._id)

    def _new_watch(self) -> Watch:
        traced: dict[str, str] = {}
        if self._traces:
            for source in self._traced:
                traced |= self._traces.files(source.digest)
        return Watch([each for each in self._arguments if isinstance(each, Spec)], traced)

    def _ready_worker(self, patience: float) -> Worker:
        """One that holds the object, and is busy with nothing else."""
        slot = self._slot
        if slot.worker and not slot.worker.is_ready:
            slot.empty()
        if not slot.worker:
            slot.worker = self._workers.start(self._preload, traced=bool(self._traced))
            if self._traces:
                slot.accessed = AccessedFiles(slot.worker, self._traced, self._traces)
        worker = slot.worker
        if self._id not in worker.services:
            try:
                worker.ask(self._id, self._name, [self._arguments], patience)
                worker.reply()
            except LostError as error:
                named = self._traced[0].reference if self._traced else "the program"
                raise SbcflowError(f"{named} could not be loaded: {error}.") from None
            worker.services.add(self._id)
        return worker
