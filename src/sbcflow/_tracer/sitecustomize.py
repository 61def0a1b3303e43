"""Notes each file of code that this process loads or runs, however it came by its name.

It runs before all else, in any Python that a user's function starts, so it imports nothing of
sbcflow's and almost nothing of Python's.
"""

from __future__ import annotations

import os
import sys
from importlib import util
from importlib.machinery import PathFinder

# Names the folder of the worker that this process is, or descends from.
WORKER = "SBCFLOW_WORKER"
NOTES = "notes"
# An audit event of our own: all of this file matters, not only what its key covers.
REACHED = "sbcflow.reached"
CODE_SUFFIXES = (
    *(".py", ".pyx", ".pxd", ".ipynb", ".so", ".dylib", ".c", ".cc", ".cpp", ".h", ".hpp", ".f90"),
    *(".stan", ".stanfunctions", ".r", ".jl", ".m", ".sh", ".jar", ".js", ".bug", ".bugs", ".jags"),
)

_COMMANDS = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "ctypes.dlopen")
_EVENTS = frozenset(("open", "import", "os.rename", REACHED, *_COMMANDS))
_PYTHONS_OWN = os.path.dirname(os.__file__) + os.sep


def signature(path: str) -> tuple[int, ...] | None:
    """Differs after any write, also one that puts the old text and date back."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class _Tracer:
    def __init__(self, notes: str) -> None:
        self._notes = notes
        self._noted: set[tuple[str, str]] = set()

    def __call__(self, event: str, arguments: tuple) -> None:  # type: ignore[type-arg]
        if event not in _EVENTS:
            return
        try:
            stale = self._look(event, *arguments)
        except Exception:  # A call with wrong arguments must fail in its own words.
            return
        if stale:
            # Python compares dates to the second, and would run the code from before a quick edit.
            raise OSError("the bytecode is older than its source")

    def _look(self, event: str, first: str, *rest: str) -> bool:
        if event == "open" and not isinstance(first, int):
            return self._opened(os.fsdecode(first), int(rest[1]))
        if event == "import" and rest[0]:
            self._note("read", rest[0])
        elif event == "os.rename":
            self._opened(os.fsdecode(rest[0]), os.O_WRONLY)
        elif event == REACHED:
            self._note("reached", first)
        elif event in _COMMANDS:
            listed = rest[0] if rest and isinstance(rest[0], (list, tuple)) else ()
            folder = rest[1] if event == "subprocess.Popen" and rest[1] else "."
            for text in map(os.fsdecode, [first, *listed]):
                for index, word in enumerate([text, *(w.strip("'\";") for w in text.split())]):
                    path = os.path.join(os.fsdecode(folder), word)
                    runs = index < 2 and "/" in word and os.access(path, os.X_OK)
                    if runs or word.lower().endswith(CODE_SUFFIXES):
                        self._note("read", path)
        return False

    def _opened(self, path: str, flags: int) -> bool:
        """Whether it is bytecode that must not be used."""
        if flags & (os.O_WRONLY | os.O_RDWR):
            if path.lower().endswith(CODE_SUFFIXES):
                self._note("wrote", path)
        elif path.endswith(".pyc") and ".cpython-" in path:
            source = util.source_from_cache(path)
            return self._note("read", source) and os.path.getmtime(source) > os.path.getmtime(path)
        elif path.lower().endswith((*CODE_SUFFIXES, ".pyc")):
            self._note("read", path)
        return False

    def _note(self, action: str, path: str) -> bool:
        """Whether the file is the user's. Of an installed package, one file stands for all."""
        path = os.path.abspath(path)
        site, installed, within = path.partition("-packages/")
        if not installed and path.startswith(_PYTHONS_OWN):
            return False
        entry = (action, site + within.partition("/")[0] if installed else path)
        if entry not in self._noted and (action == "wrote" or os.path.isfile(path)):
            self._noted.add(entry)
            with open(self._notes, "a", encoding="ascii") as notes:
                notes.write(ascii((action, path, signature(path), os.getpid())) + "\n")
        return not installed


def _run_the_one_that_this_hides() -> None:
    here = os.path.dirname(__file__)
    sys.path[:] = [folder for folder in sys.path if folder != here]
    spec = PathFinder.find_spec(__name__)
    if spec and spec.loader:
        spec.loader.exec_module(util.module_from_spec(spec))


if __name__ == "sitecustomize" and WORKER in os.environ:
    _run_the_one_that_this_hides()
    sys.addaudithook(_Tracer(os.path.join(os.environ[WORKER], NOTES)))
