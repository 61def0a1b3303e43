"""Reads what the tracer noted in a worker, and keeps the part that a key must depend on."""

import ast
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from sbcflow._digests import digest_if_present
from sbcflow._inputs.installed import installed_name
from sbcflow._resources import PACKAGE
from sbcflow._running.watch import Watch
from sbcflow._running.worker import Worker
from sbcflow._specs import Source
from sbcflow._store.traces import Traces
from sbcflow._tracer.sitecustomize import NOTES

# The machine's own programs and libraries, which differ between the nodes of a cluster.
_SYSTEM = tuple(
    f"{prefix}/{folder}/"
    for prefix in ("", "/usr", "/usr/local", sys.prefix, sys.base_prefix)
    for folder in ("bin", "sbin", "lib", "lib64", "include")
)


class Notes:
    """`sources` are the functions that the worker runs, all from one file."""

    def __init__(self, worker: Worker, sources: Sequence[Source], traces: Traces) -> None:
        self._worker, self._sources, self._traces = worker, sources, traces
        self._file = str(worker.scratch / NOTES)
        self._own = str(sources[0].file)
        self._settled = {path for source in sources for path in source.files} - {self._own}
        self._position = 0

    def take_in(self, watch: Watch) -> None:
        """Records what is new, and has `watch` look after it from now on."""
        files: dict[str, str] = {}
        packages: set[str] = set()
        for action, path, when_read, process in self._new_lines():
            # The worker reads the function's own file to load it, and to quote a line of it.
            loading = action == "read" and path == self._own and process == self._worker.pid
            if loading or path in self._settled or path.startswith(f"{PACKAGE}/"):
                continue
            self._settled.add(path)
            if action == "wrote":
                continue
            if package := installed_name(Path(path)):
                packages.add(package)
            elif path in watch.hashes:
                files[path] = watch.hashes[path]
            elif self._is_source(path) and (hash_ := digest_if_present(Path(path))):
                files[path] = hash_
                watch.add(path, hash_, when_read)
        for source in self._sources if files or packages else ():
            self._traces.add(source.digest, files, packages)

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

    def _is_source(self, path: str) -> bool:
        if path.startswith(f"{self._worker.scratch}/"):
            return False
        steps = Path(os.path.relpath(path, self._traces.home)).parts
        if path.endswith(".py") or steps[0] != "..":
            return True
        # Compilers keep what they generate in folders such as ~/.cache.
        cached = any(step.startswith(".") and step != ".." for step in steps)
        return not cached and not path.startswith(_SYSTEM)
