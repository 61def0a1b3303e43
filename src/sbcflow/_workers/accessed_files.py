"""Reads what the tracer noted in a worker, and keeps the part that a key must depend on."""

import ast
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from sbcflow._cache.layout import WORK
from sbcflow._cache.traces import Trace, Traces
from sbcflow._digests import digest_if_present, files_like, folders_in
from sbcflow._engines.python.fingerprint import script_files
from sbcflow._inputs.installed import installed_name
from sbcflow._resources import PACKAGE
from sbcflow._specs import Source
from sbcflow._workers.tracer.sitecustomize import ACCESSES, CODE_SUFFIXES, signature
from sbcflow._workers.watch import Watch
from sbcflow._workers.worker import Worker

# The machine's own files, which differ between the nodes of a cluster.
_SYSTEM = re.compile(
    r"(/usr(/local)?)?/(etc|share)/|(/usr)?/(s?bin|lib\w*|include)/|/(run|var/lib)/"
)
# Where compilers keep what they generate. A user's own files may lie in the second kind.
_GENERATED = re.compile(r"/\.(pytensor|aesara|theano)/|/compiledir_[^/]*/|/__pycache__/")
_CACHE = re.compile(r"/\.\w*cache/|/Library/Caches/|/\.matplotlib/")

Signature = tuple[int, ...] | None


class AccessedFiles:
    """`sources` are the functions that the worker runs, all from one file."""

    def __init__(self, worker: Worker, sources: Sequence[Source], traces: Traces) -> None:
        self._worker, self._sources, self._traces = worker, sources, traces
        self._file = str(worker.footprint.scratch / ACCESSES)
        self._own = str(sources[0].file)
        self._settled = {path for source in sources for path in source.files} - {self._own}
        self._named = [path for source in sources for path in source.named]
        self._listed: set[str] = set()
        self._read: set[str] = set()
        self._absent: set[str] = set()
        # Those that were opened for reading and writing, as databases and memory maps are.
        self._writable: dict[str, Signature] = {}
        self._position = 0

    def take_in(self, watch: Watch) -> None:
        """Records what is new, and has `watch` look after it from now on."""
        trace = Trace()
        for action, path, when_read in self._seen():
            if action == "wrote":
                self._note_output(path, trace, watch)
            elif action == "may write":
                self._writable.setdefault(path, when_read)
            if path not in self._settled and not path.startswith(f"{PACKAGE}/"):
                self._settled.add(path)
                self._note_input(action, path, when_read, trace, watch)
        for path, when_opened in list(self._writable.items()):
            if _written_at(signature(path)) != _written_at(when_opened):
                del self._writable[path]
                self._note_output(path, trace, watch)
        if trace.files:
            trace.files |= self._further_listings()
        if trace:
            for source in self._sources:
                self._traces.add(source.digest, trace)

    def _note_output(self, path: str, trace: Trace, watch: Watch) -> None:
        self._settled.add(path)
        watch.forget(path)
        # Only one that was taken for an input needs to be known as an output.
        if path in self._absent:
            trace.created.add(path)
        elif path in self._read or path in watch.hashes:
            trace.outputs.add(path)

    def _note_input(
        self, action: str, path: str, when_read: Signature, trace: Trace, watch: Watch
    ) -> None:
        if package := installed_name(Path(path)):
            trace.packages.add(package)
        elif path in watch.hashes:
            watch.require_whole(path)
            trace.files[path] = watch.hashes[path]
        elif self._is_input(action, path, when_read):
            hash_ = trace.files[path] = digest_if_present(Path(path))
            if hash_ is None:
                self._absent.add(path)
            elif action == "listed":
                self._listed.add(path)
            else:
                self._read.add(path)
                # Data that are only named may yet be some library's output, so they stop no run.
                if action != "named" or path.lower().endswith(CODE_SUFFIXES):
                    watch.add(path, hash_, when_read)

    def _further_listings(self) -> dict[str, str | None]:
        """Where the function picks a file from a listing, a new one of that kind matters too."""
        new = set()
        for path in map(Path, self._read):
            if str(path.parent) in self._listed:
                new.add(str(files_like(path)))
            above = (folder for folder in path.parents[1:] if str(folder) in self._listed)
            new |= {str(folders_in(folder)) for folder in above}
        new -= self._settled
        self._settled |= new
        return {pattern: digest_if_present(Path(pattern)) for pattern in new}

    def _seen(self) -> Iterator[tuple[str, str, Signature]]:
        """Writes first, since a command names its output before it has written it."""
        lines = sorted(self._new_lines(), key=lambda line: line[0] != "wrote")
        for action, path, when_read, process in lines:
            # The worker reads the function's own file to load it, and to quote a line of it.
            if (action, path, process) != ("read", self._own, self._worker.pid):
                yield action, path, when_read
            if action == "ran" and path.endswith(".py") and not installed_name(Path(path)):
                yield from (("read", str(f), signature(str(f))) for f in script_files(Path(path)))
        named, self._named = self._named, []
        yield from (("named", path, signature(path)) for path in named)

    def _new_lines(self) -> list[tuple[str, str, Signature, int]]:
        try:
            if os.stat(self._file).st_size == self._position:  # noqa: PTH116
                return []
            with Path(self._file).open("rb") as file:
                file.seek(self._position)
                *lines, _ = file.read().split(b"\n")
        except FileNotFoundError:
            return []
        self._position += sum(len(line) + 1 for line in lines)
        return [ast.literal_eval(line.decode()) for line in lines]

    def _is_input(self, action: str, path: str, when_read: Signature) -> bool:
        footprint = self._worker.footprint
        scratch = (f"{footprint.scratch}/", f"{footprint.tmpdir}/")
        if f"{path}/".startswith(scratch) or path == "/" or _GENERATED.search(path):
            return False
        if path.endswith(".py"):
            return when_read is None or Path(path).exists()
        # The workflow's own files are covered by the keys in their names.
        if f"/{WORK}/" in path:
            return False
        now = signature(path)
        if now is None and action != "missed":
            return False
        # What another program has written since the worker began is its output.
        if _written_at(now) >= self._worker.began and not Path(path).is_dir():
            return False
        real = os.path.realpath(path)
        is_the_machines = (
            _SYSTEM.match(real)
            or _CACHE.search(path)
            or real == os.path.realpath(sys.executable)
            or path.startswith((f"{sys.prefix}/", f"{sys.base_prefix}/"))
        )
        return path.startswith(f"{self._traces.home}/") or not is_the_machines


def _written_at(status: Signature) -> int:
    """Not the time of any change, since SQLite sets the owner of a file that it only reads."""
    return status[2] if status else 0
