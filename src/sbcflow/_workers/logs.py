"""What workers print, kept within a size."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress

# Of the start of a job's output, and as much of its end.
KEPT_BYTES = 2**18


class Log:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write, self._lock = write, threading.Lock()
        self._total, self._tail = 0, bytearray()

    def add(self, output: bytes) -> None:
        with self._lock:
            room = max(KEPT_BYTES - self._total, 0)
            self._total += len(output)
            self._tail += output[room:]
            del self._tail[:-KEPT_BYTES]
            self._store(output[:room])

    def finish(self) -> None:
        with self._lock:
            if (left_out := self._total - 2 * KEPT_BYTES) > 0:
                self._store(f"\n[{left_out:,} bytes of output are left out here]\n".encode())
            self._store(bytes(self._tail))
            self._tail.clear()

    def _store(self, output: bytes) -> None:
        # A full disk will be reported by a write that matters.
        with suppress(OSError):
            if output:
                self._write(output)


class OutputPipe(threading.Thread):
    """Hands all that is written to `entrance` to its `log`, which may be exchanged."""

    def __init__(self, log: Log) -> None:
        super().__init__(daemon=True)
        self.log = log
        self._exit, self.entrance = os.pipe()
        self.start()

    def run(self) -> None:
        while output := os.read(self._exit, 2**16):
            self.log.add(output)
        os.close(self._exit)
