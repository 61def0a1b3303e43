"""Measures the time, memory and output of a step's first replications."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from sbcflow._cache.records import Packed
from sbcflow._cache.timings import Timing
from sbcflow._workers.worker import LostError

Call = tuple[Any, ...]

_ENOUGH_SECONDS, _POLL_SECONDS = 3, 0.2


def measure(
    make: Callable[[list[Call]], Iterable[Packed[Any] | LostError]],
    call_for: Callable[[int], Call],
    most: int,
) -> Timing:
    """Of `make`, on the calls for `most` replications or fewer.

    The first is made twice, since it may also import or compile.
    """
    sizes: list[int] = []

    def seconds_for(batch: range) -> float:
        calls = list(map(call_for, batch))
        began = time.monotonic()
        records = [outcome for outcome in make(calls) if isinstance(outcome, Packed)]
        sizes.extend(len(record.header) + len(record.arrays) for record in records)
        return time.monotonic() - began

    with _memory_samples() as samples:
        first, seconds, done = seconds_for(range(1)), 0.0, 0
        deadline = time.monotonic() + _ENOUGH_SECONDS
        while done == 0 or (done < most and time.monotonic() < deadline):
            batch = range(done, min(done + done // 2 + 1, most))
            seconds, done = seconds + seconds_for(batch), batch.stop
    each = seconds / done
    return Timing(max(first - each, 0), each, sum(sizes) / max(len(sizes), 1), max(samples) / 2**20)


@contextmanager
def _memory_samples() -> Iterator[list[int]]:
    """The bytes that this process and its workers hold, from time to time."""
    samples: list[int] = []
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            samples.append(_bytes_held())

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield samples
    finally:
        finished.set()
    samples.append(_bytes_held())


def _bytes_held() -> int:
    own, total = psutil.Process(), 0
    for process in (own, *own.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total
