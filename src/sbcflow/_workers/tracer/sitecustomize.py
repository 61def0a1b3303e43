"""Notes each file that this process reads, runs or writes, however it came by its name.

It runs before all else, in any Python that a user's function starts, so it imports nothing of
sbcflow's and almost nothing of Python's.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import util
from importlib.machinery import PathFinder

# Names the folder of the worker that this process is, or descends from.
WORKER = "SBCFLOW_WORKER"
ACCESSES = "accesses"
# An audit event of our own: all of this file matters, not only what its key covers.
REACHED = "sbcflow.reached"
# Another: a program in some other language has listed this folder.
LISTED = "sbcflow.listed"
CODE_SUFFIXES = (
    *(".py", ".pyx", ".pxd", ".ipynb", ".so", ".dylib", ".c", ".cc", ".cpp", ".h", ".hpp", ".f90"),
    *(".stan", ".stanfunctions", ".r", ".jl", ".m", ".sh", ".jar", ".js", ".bug", ".bugs", ".jags"),
)

_COMMANDS = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "ctypes.dlopen")
_LISTINGS = ("os.listdir", "os.scandir")
_OTHERS = ("open", "import", "os.rename", "sqlite3.connect", REACHED, LISTED)
_EVENTS = frozenset((*_OTHERS, *_COMMANDS, *_LISTINGS))
_PYTHONS_OWN = os.path.dirname(os.__file__) + os.sep
_SITES = ("/site-packages/", "/dist-packages/")
_SBCFLOW = os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep
_NO_FILES = ("/proc/", "/sys/")
_SHELL = str.maketrans("'\";&|()", " " * 7)


def signature(path: str) -> tuple[int, ...] | None:
    """Differs after any write, also one that puts the old text and date back."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class _Tracer:
    def __init__(self, scratch: str) -> None:
        self._accesses = os.path.join(scratch, ACCESSES)
        self._ignored = (*_NO_FILES, self._accesses)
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

    def find_spec(self, name: str, folders: Sequence[str] | None = None, _: object = None) -> None:
        """As the last finder, it hears of each module that is nowhere, and may be added."""
        self._note_absent(name.rpartition(".")[2], folders or sys.path)

    def _look(self, event: str, first: str, *rest: str) -> bool:
        if event == "open" and not isinstance(first, int):
            return self._opened(os.fsdecode(first), int(rest[1]))
        if event == "import" and rest[0]:
            self.note("read", rest[0])
        elif event == "os.rename":
            self._opened(os.fsdecode(rest[0]), os.O_WRONLY)
        elif event == "sqlite3.connect":
            self._connected(os.fsdecode(first))
        elif event == REACHED:
            self.note("reached", first)
        elif event == LISTED or (event in _LISTINGS and _asked_by_the_user()):
            self.note("listed", os.fsdecode(first or "."))
        elif event in _COMMANDS:
            listed = rest[0] if rest and isinstance(rest[0], (list, tuple)) else ()
            folder = rest[1] if event == "subprocess.Popen" and rest[1] else "."
            self._ran([os.fsdecode(text) for text in (first, *listed)], os.fsdecode(folder))
        return False

    def _ran(self, texts: list[str], folder: str) -> None:
        """Any word of a command may be a program, and a shell may have changed its folder."""
        words = [word for text in texts for word in (text, *text.translate(_SHELL).split())]
        folders = [folder, *(os.path.join(folder, w) for w in words if len(w) < 1000)]
        folders = list(dict.fromkeys(filter(os.path.isdir, folders)))
        for before, word in zip(["", *words], words, strict=False):
            name = f"{word.replace('.', '/')}.py" if before == "-m" else word
            paths = [os.path.join(each, name) for each in folders]
            for path in paths + [os.path.join(each, word) for each in os.get_exec_path()]:
                if path.lower().endswith(CODE_SUFFIXES) or os.access(path, os.X_OK):
                    self.note("ran", path)
                elif os.path.isfile(path):
                    self._opened(path, os.O_RDWR)

    def _connected(self, database: str) -> None:
        if database.startswith("file:"):
            from urllib.parse import unquote, urlsplit

            database = unquote(urlsplit(database).path)
        self._opened(database, os.O_RDWR)
        # It holds whatever a connection that is still open has written.
        if os.path.isfile(log := f"{database}-wal") and os.path.getsize(log):
            self._opened(log, os.O_RDWR)

    def noting_absence(self, test: Callable[..., bool]) -> Callable[..., bool]:
        """For `os.path.exists` and its like, of which Python tells no audit hook."""

        @wraps(test)
        def noted(path: str, *others: object, **named: object) -> bool:
            is_there = test(path, *others, **named)
            if not is_there and not isinstance(path, int) and _asked_by_the_user(depth=2):
                # A path with a null byte, say, must only be absent.
                try:  # noqa: SIM105
                    self.note("missed", os.fsdecode(path))
                except (OSError, ValueError):
                    pass
            return is_there

        return noted

    def _opened(self, path: str, flags: int) -> bool:
        """Whether it is bytecode that must not be used."""
        if path.startswith(self._ignored):
            return False
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            self.note("wrote", path)
        elif flags & os.O_RDWR:
            self.note("may write", path)
        elif path.endswith(".pyc") and ".cpython-" in path:
            source = util.source_from_cache(path)
            importing = sys._getframe(3).f_code.co_filename.startswith("<frozen importlib")
            newer = self._note_module(source) and os.path.getmtime(source) > os.path.getmtime(path)
            return importing and newer
        elif path.endswith(".py"):
            self._note_module(path)
        elif os.path.exists(path):
            self.note("read", path)
        elif _asked_by_the_user(depth=4):
            self.note("missed", path)
        return False

    def _note_module(self, path: str) -> bool:
        """A module of that name earlier on the path would take its place."""
        if not self.note("read", path):
            return False
        home, name = os.path.split(os.path.abspath(path).removesuffix("/__init__.py"))
        folders = [os.path.abspath(folder) for folder in sys.path]
        if home in folders:
            self._note_absent(name.removesuffix(".py"), folders[: folders.index(home)])
        return True

    def _note_absent(self, module: str, folders: Sequence[str]) -> None:
        for folder in folders:
            if _is_the_users(os.path.abspath(folder) + "/") and os.path.isdir(folder or "."):
                for name in (f"{module}.py", f"{module}/__init__.py"):
                    self.note("missed", os.path.join(folder, name))

    def note(self, action: str, path: str) -> bool:
        """Whether the file is the user's. Of an installed package, one file stands for all."""
        # After a link, `..` leads elsewhere than the text says.
        path = entry = os.path.realpath(path) if "/../" in path else os.path.abspath(path)
        own = _is_the_users(path)
        if not own:
            site = next((site for site in _SITES if site in path), None)
            if site is None:
                return False
            entry = path.partition(site)[0] + path.partition(site)[2].partition("/")[0]
        present = action in ("wrote", "missed", "listed") or os.path.isfile(path)
        if present and (action, entry) not in self._noted:
            self._noted.add((action, entry))
            with open(self._accesses, "a", encoding="ascii") as accesses:
                accesses.write(ascii((action, path, signature(path), os.getpid())) + "\n")
        return own


def _is_the_users(path: str) -> bool:
    return not path.startswith(_PYTHONS_OWN) and not any(site in path for site in _SITES)


def _asked_by_the_user(depth: int = 3) -> bool:
    """Rather than by the import system, or a library, which list folders for their own ends."""
    frame = sys._getframe(depth)
    while True:
        file = frame.f_code.co_filename
        if "importlib" in file or not frame.f_back:
            return False
        if not file.startswith(("<frozen", _PYTHONS_OWN)) or any(site in file for site in _SITES):
            return _is_the_users(file) and not file.startswith(_SBCFLOW)
        frame = frame.f_back


def _run_the_one_that_this_hides() -> None:
    here = os.path.dirname(__file__)
    sys.path[:] = [folder for folder in sys.path if folder != here]
    spec = PathFinder.find_spec(__name__)
    if spec and spec.loader:
        spec.loader.exec_module(util.module_from_spec(spec))


def start_tracing() -> None:
    tracer = _Tracer(os.environ[WORKER])
    # The packages that a fork server has loaded will not be seen to be imported.
    for name, module in list(sys.modules.items()):
        file = None if "." in name else getattr(module, "__file__", None)
        if file and any(site in file for site in _SITES):
            tracer.note("read", file)
    sys.addaudithook(tracer)
    # pathlib asks through `os.path` only in later Pythons.
    path_class = getattr(sys.modules.get("pathlib"), "Path", None)
    for owner, names in ((os.path, ("exists", "isfile")), (path_class, ("exists", "is_file"))):
        if owner:
            for name in names:
                setattr(owner, name, tracer.noting_absence(getattr(owner, name)))
    sys.meta_path.append(tracer)


if __name__ == "sitecustomize" and WORKER in os.environ:
    _run_the_one_that_this_hides()
    start_tracing()
