"""Output that cannot end a run in an error."""

import io
import os
import stat
import sys
from typing import Any


class _Pipe(io.FileIO):
    def write(self, content: Any, /) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            return memoryview(content).nbytes


def harden_output() -> None:
    """Against a name that the encoding lacks, and a reader that leaves early, as `head` does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        is_own = stream is not None and stream is getattr(sys, f"__{name}__")
        if is_own and stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode):
            stream.flush()
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, text)
