"""What a worker may leave behind, and how it is removed."""

import os
import shutil
import signal
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

# The environment variable by which a worker's descendants are known.
MARK, MARK_LENGTH = "SBCFLOW_PROCESS", 16
# macOS allows a socket's path 104 bytes, and multiprocessing adds 32 to the temporary folder's.
_LONGEST_TMPDIR = 70


@dataclass(frozen=True)
class Footprint:
    scratch: Path
    # That folder, or a short link to it.
    tmpdir: Path
    mark: str
    # If so, the processes that it starts may leave the worker's group.
    runs_users_code: bool

    @classmethod
    def create(cls, runs_users_code: bool) -> Self:
        scratch = tmpdir = Path(tempfile.mkdtemp(prefix="sbcflow-")).resolve()
        if len(os.fsencode(scratch)) > _LONGEST_TMPDIR:
            with suppress(OSError):
                link = Path("/tmp", f"{scratch.name}.link")
                link.symlink_to(scratch)
                tmpdir = link
        return cls(scratch, tmpdir, os.urandom(MARK_LENGTH // 2).hex(), runs_users_code)

    def processes(self) -> list[Any]:
        if not self.runs_users_code:
            return []
        import psutil

        marked = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.environ().get(MARK) == self.mark:
                    marked += [process, *process.children(recursive=True)]
        return marked

    def kill(self, group: int, seen_earlier: Sequence[Any] = ()) -> None:
        for process in [*seen_earlier, *self.processes()]:
            import psutil

            with suppress(psutil.Error):
                process.kill()
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)

    def remove(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        if self.tmpdir != self.scratch:
            self.tmpdir.unlink(missing_ok=True)
