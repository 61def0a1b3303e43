"""Runs replications in a child process, so that a hang or a crash costs only one of them."""

import ctypes
import faulthandler
import mmap
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from sbcflow._errors import SbcflowError, as_shown
from sbcflow._store.batches import GrowingBatch, growing
from sbcflow._store.records import Record, read_record

# Imports, an R session or a compiler may take longer than a tight limit on each fit.
_START_UP_SECONDS = 600
_POLL_SECONDS = 0.2

Work = Callable[[int], Record]


@dataclass(frozen=True)
class Loss:
    """A replication whose process had to be given up."""

    status: str
    message: str
    seconds: float


class _Clock(ctypes.Structure):
    """When the child began its current task, and whether it is past start-up.

    Each field is one aligned store. struct.pack_into would clear the memory first, and a reader
    that came at that instant would see a task begun at time zero.
    """

    _fields_ = (("began", ctypes.c_double), ("started", ctypes.c_bool))


class LostError(SbcflowError):
    def __init__(self, loss: Loss) -> None:
        super().__init__(loss.message)
        self.loss = loss


def run_batch(
    target: Path,
    batch: range,
    start: Callable[[range], Work],
    on_loss: Callable[[int, Loss], Record],
    timeout: float,
) -> None:
    """Write a record per index to `target`. Each new child calls `start` with what is left."""
    with growing(target) as file, tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        crashed_at = None
        while remaining := batch[file.recover() :]:
            loss = _supervise(file, remaining, start, timeout, scratch)
            done = file.recover()
            if loss is None or done == len(batch):
                continue
            # A first crash may have come from outside: a scheduler, or someone stopping the run.
            if loss.status == "timeout" or crashed_at == done:
                file.append(on_loss(batch[done], loss))
            crashed_at = done


def call_isolated(start: Callable[[], Callable[[], Record]], timeout: float) -> Record:
    """One call in a child process; raises LostError if it hangs or crashes."""

    def begin(_: range) -> Work:
        work = start()
        return lambda _: work()

    def give_up(_: int, loss: Loss) -> Record:
        raise LostError(loss)

    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        run_batch(Path(scratch, "result"), range(1), begin, give_up, timeout)
        return read_record(Path(scratch, "result"))


def _supervise(
    file: GrowingBatch, batch: range, start: Callable[[range], Work], timeout: float, scratch: str
) -> Loss | None:
    clock = _Clock.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Clock)))
    clock.began = time.monotonic()
    context = multiprocessing.get_context("fork")
    errors, report = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(file, batch, start, scratch, clock, report))
    child.start()
    try:
        while True:
            child.join(_POLL_SECONDS)
            # In this order, so that start-up is never timed against a fit's limit.
            started = clock.started
            seconds = time.monotonic() - clock.began
            limit = timeout if started else max(timeout, _START_UP_SECONDS)
            if errors.poll():
                outcome = errors.recv()
                if outcome is None:
                    return None
                raise outcome
            if child.exitcode is not None and not errors.poll():
                loss = Loss("crash", f"the process {_ending(child.exitcode)}", seconds)
                break
            if seconds > limit:
                loss = Loss("timeout", f"it exceeded the time limit of {limit:g} s", seconds)
                break
    finally:
        _kill(child)
    if not started:
        raise SbcflowError(f"the program could not be loaded: {loss.message}.")
    return loss


def _work(
    file: GrowingBatch,
    batch: range,
    start: Callable[[range], Work],
    scratch: str,
    clock: _Clock,
    report: Connection,
) -> None:
    # Die at once with the engine's own processes, rather than record their death as a failed fit.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_DFL)
    faulthandler.enable(2)
    tempfile.tempdir = os.environ["TMPDIR"] = scratch
    threading.Thread(target=_end_with_parent, daemon=True).start()
    outcome = None
    try:
        work = start(batch)
        for index in batch:
            clock.began = time.monotonic()
            clock.started = True
            file.append(work(index))
    except Exception as error:
        outcome = as_shown(error)
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    report.send(outcome)
    # Not a plain return, which would wait for any thread that the user's code left running.
    os._exit(0)


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _ending(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exited with status {exit_code}"
    name = signal.strsignal(-exit_code) or "unknown"
    hint = ", which often means that memory ran out" if exit_code == -signal.SIGKILL else ""
    return f"died of signal {-exit_code} ({name}){hint}"


def _kill(child: BaseProcess) -> None:
    child.join(0.05)
    if child.is_alive():
        import psutil

        with suppress(psutil.Error):
            worker = psutil.Process(child.pid)
            # The worker first, so that it cannot record the others' death.
            for process in [worker, *worker.children(recursive=True)]:
                with suppress(psutil.Error):
                    process.kill()
        child.join()
