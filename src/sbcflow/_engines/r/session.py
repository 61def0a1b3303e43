"""One R process, which lives as long as the worker that started it."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from sbcflow._engines.r import installation, wire
from sbcflow._errors import InputError
from sbcflow._types import Values
from sbcflow._workers.tracer.sitecustomize import LISTED, REACHED


class Session:
    def __init__(self, folder: Path) -> None:
        if (rscript := installation.rscript()) is None:
            raise InputError(installation.NO_R)
        # Pipes of their own, so that the user's code may print and read as it likes.
        (their_input, requests), (replies, their_output) = os.pipe(), os.pipe()
        ends = {"SBCFLOW_REQUESTS": their_input, "SBCFLOW_REPLIES": their_output}
        self._process = subprocess.Popen(
            [rscript, Path(__file__).with_name("worker.R")],
            cwd=folder,
            env=os.environ | {name: f"/dev/fd/{end}" for name, end in ends.items()},
            pass_fds=list(ends.values()),
        )
        for end in ends.values():
            os.close(end)
        self._requests, self._replies = os.fdopen(requests, "wb"), os.fdopen(replies, "rb")

    def ask(self, request: Values) -> tuple[Any, list[str]]:
        """The reply, and the names that the data were asked for in vain."""
        try:
            self._requests.write(wire.dumps(request))
            self._requests.flush()
            reply, wanted, opened = (wire.load(self._replies) for _ in range(3))
        except (EOFError, BrokenPipeError):
            self._exit_as_r_did()
        for path in wire.strings(opened):
            sys.audit(LISTED if Path(path).is_dir() else REACHED, path)
        return reply, wire.strings(wanted)

    def _exit_as_r_did(self) -> None:
        """So that the job sees a crash of R as it does one of Python."""
        if (status := self._process.wait()) < 0:
            if status != -signal.SIGKILL:
                signal.signal(-status, signal.SIG_DFL)
            os.kill(os.getpid(), -status)
        os._exit(status)
