"""Reads what the tracer noted in a worker, and keeps the part that a key must depend on."""

import ast
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from sbcflow._digests import digest_if_present
from sbcflow._engines.python.fingerprint import script_files
from sbcflow._inputs.installed import installed_name
from sbcflow._resources import PACKAGE
from sbcflow._running.watch import Watch
from sbcflow._running.worker import Worker
from sbcflow._specs import Source
from sbcflow._store.traces import Traces
from sbcflow._tracer.sitecustomize import NOTES, signature

# The machine's own programs and libraries, which differ between the nodes of a cluster.
_SYSTEM = re.compile(r"(/usr)?/(s?bin|lib\w*|include)/")
# Where compilers keep what they generate. A user's own code may lie in the second kind.
_GENERATED = re.compile(r"/\.(pytensor|aesara|theano)/|/compiledir_[^/]*/")
_CACHE = re.compile(r"/\.\w*cache/")


class Notes:
    """`sources` are the functions that the worker runs, all from one file."""

    def __init__(self, worker: Worker, sources: Sequence[Source], traces: Traces) -> None:
        self._worker, self._sources, self._traces = worker, sources, traces
        self._file = str(worker.scratch / NOTES)
        self._own = str(sources[0].file)
        self._settled = {path for source in sources for path in source.files} - {self._own}
        self._named = [path for source in sources for path in source.named]
        self._position = 0

    def take_in(self, watch: Watch) -> None:
        """Records what is new, and has `watch` look after it from now on."""
        files: dict[str, str | None] = {}
        packages: set[str] = set()
        for action, path, when_read in self._seen():
            if action == "wrote":
                self._settled.add(path)
                watch.forget(path)
            if path in self._settled or path.startswith(f"{PACKAGE}/"):
                continue
            self._settled.add(path)
            if package := installed_name(Path(path)):
                packages.add(package)
            elif path in watch.hashes:
                files[path] = watch.hashes[path]
            elif self._is_source(path, when_read):
                hash_ = files[path] = digest_if_present(Path(path))
                if hash_ and action != "listed":
                    watch.add(path, hash_, when_read)
        for source in self._sources if files or packages else ():
            self._traces.add(source.digest, files, packages)

    def _seen(self) -> Iterator[tuple[str, str, tuple[int, ...] | None]]:
        """Writes first, since a command names its output before it has written it."""
        for action, path, when_read, process in sorted(
            self._new_lines(), key=lambda n: n[0] != "wrote"
        ):
            # The worker reads the function's own file to load it, and to quote a line of it.
            if (action, path, process) != ("read", self._own, self._worker.pid):
                yield action, path, when_read
            if action == "ran" and path.endswith(".py") and not installed_name(Path(path)):
                yield from (("read", str(f), signature(str(f))) for f in script_files(Path(path)))
        named, self._named = self._named, []
        yield from (("read", path, signature(path)) for path in named)

    def _new_lines(self) -> list[tuple[str, str, tuple[int, ...] | None, int]]:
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

    def _is_source(self, path: str, when_read: tuple[int, ...] | None) -> bool:
        scratch = (f"{self._worker.scratch}/", f"{self._worker.tmpdir}/")
        if path.startswith(scratch) or path == "/" or _GENERATED.search(path):
            return False
        if path.endswith(".py"):
            return when_read is None or Path(path).exists()
        # What another program has written since the worker began is its output.
        now = signature(path)
        if now is None or (now[-1] >= self._worker.began and not Path(path).is_dir()):
            return False
        real = os.path.realpath(path)
        machines = (
            _SYSTEM.match(real) or _CACHE.search(path) or real == os.path.realpath(sys.executable)
        )
        return path.startswith(f"{self._traces.home}/") or not machines
