"""One object in a worker, started when it is first needed and again after a loss."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import SbcflowError
from sbcflow._running.notes import Notes
from sbcflow._running.watch import Watch
from sbcflow._running.worker import LostError, Worker
from sbcflow._specs import Program, Spec
from sbcflow._store.records import Packed
from sbcflow._store.traces import Traces

# Imports, an R session or a compiler may take longer than a tight limit on each fit.
_START_UP_SECONDS = 600


class Runner:
    def __init__(
        self,
        service: str,
        arguments: tuple[Any, ...],
        programs: Sequence[Program],
        timeout: float,
        traces: Path | None,
    ) -> None:
        """The object is `service(*arguments)`, and runs `programs`, which share a file.

        With a folder for `traces`, a reply is only given if no file behind it has changed.
        """
        self._service, self._arguments, self._timeout = service, arguments, timeout
        self._traced = [p.source for p in programs if p.source and ENGINES[p.engine].traced]
        self._compiles = any(ENGINES[program.engine].compiles for program in programs)
        self._traces = (
            Traces(traces, self._traced[0].file.parent) if traces and self._traced else None
        )
        self._hashes: dict[str, str | None] = {}
        for spec in (argument for argument in arguments if traces and isinstance(argument, Spec)):
            self._hashes |= spec.hashes
        self._watch: Watch | None = None
        self._worker: Worker | None = None
        self._prepared: Worker | None = None
        self._notes: Notes | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def call(self, method: str, *arguments: Any) -> Packed:
        (outcome,) = self.each(method, [arguments])
        if isinstance(outcome, LostError):
            raise outcome
        return outcome

    def each(
        self, method: str, calls: Sequence[tuple[Any, ...]], timed: bool = False
    ) -> Iterator[Packed | LostError]:
        """The outcome of each call, which is a loss if it takes too long or crashes twice.

        What a worker compiles for itself does not count: before `timed` calls it is told to
        `prepare`, and any others may take longer.
        """
        patience = max(self._timeout, _START_UP_SECONDS)
        limit = patience if self._compiles and not timed else self._timeout
        done, crashed = 0, False
        asked = None
        while done < len(calls):
            watch = self._watch = self._watch or self._new_watch()
            try:
                worker = self._worker or self._start()
                if self._compiles and timed and self._prepared is not worker:
                    worker.ask("prepare", [calls[done]], patience)
                    worker.reply()
                    self._prepared = worker
                if asked is not worker:
                    (asked := worker).ask(method, calls[done:], limit)
                outcome: Packed | SbcflowError = worker.reply()
            except SbcflowError as error:
                outcome = error
            if self._notes:
                self._notes.take_in(watch)
            if (written := watch.written()) or not isinstance(outcome, Packed):
                self.stop()
            if written:
                continue
            if not isinstance(outcome, Packed | LostError):
                raise outcome
            if isinstance(outcome, LostError) and outcome.status == "crash" and not crashed:
                # It may have come from outside: a scheduler, or someone stopping the run.
                crashed = True
            else:
                yield outcome
                done, crashed = done + 1, False

    def _new_watch(self) -> Watch:
        for source in self._traced:
            self._hashes |= self._traces.files(source.digest) if self._traces else {}
        return Watch(self._hashes)

    def _start(self) -> Worker:
        worker = self._worker = Worker(traced=bool(self._traced))
        self._notes = Notes(worker, self._traced, self._traces) if self._traces else None
        try:
            worker.ask(self._service, [self._arguments], max(self._timeout, _START_UP_SECONDS))
            worker.reply()
        except LostError as error:
            named = self._traced[0].reference if self._traced else "the program"
            raise SbcflowError(f"{named} could not be loaded: {error}.") from None
        return worker

    def stop(self) -> None:
        worker, self._worker, self._notes = self._worker, None, None
        if worker:
            worker.close()
