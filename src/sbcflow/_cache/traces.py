"""The files that a function was seen to use as it ran, beyond what its key already covers.

Jobs record them under that key. If any has changed since, the plan moves on to another key.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

from sbcflow._cache.atomic import read_json, write_json
from sbcflow._digests import digest, digest_if_present
from sbcflow._inputs.installed import release

_TRACE = "trace.json"


@dataclass
class Trace:
    # With their hashes; None for one that was looked for in vain.
    files: dict[str, str | None] = field(default_factory=dict)
    packages: set[str] = field(default_factory=set)
    # Files of this or an earlier trace that the function turned out to write itself.
    outputs: set[str] = field(default_factory=set)
    # Files that it found absent and then made. Whoever reads one later still depends on it.
    created: set[str] = field(default_factory=set)

    def __bool__(self) -> bool:
        return bool(self.files or self.packages or self.outputs or self.created)


class _Stored(TypedDict):
    # Paths are relative, so that a copy of the project is judged by its own files.
    files: dict[str, str | None]
    packages: dict[str, str]
    outputs: list[str]
    created: list[str]


@dataclass(frozen=True)
class Traces:
    # That of all functions' traces, and that of this function's file.
    folder: Path
    home: Path

    def add(self, key: str, new: Trace) -> None:
        trace = _Stored(
            files={os.path.relpath(path, self.home): hash_ for path, hash_ in new.files.items()},
            packages={name: release(name) for name in new.packages},
            outputs=sorted(os.path.relpath(path, self.home) for path in new.outputs),
            created=sorted(os.path.relpath(path, self.home) for path in new.created),
        )
        # A folder each, which shows that a trace is missing. It appears with its file in it.
        target = self.folder / key / digest(trace)
        if not (target / _TRACE).exists():
            scratch = target.with_name(f".{os.urandom(6).hex()}")
            write_json(scratch / _TRACE, trace)
            try:
                scratch.rename(target)
            except OSError:  # Another job has just seen the same.
                (scratch / _TRACE).replace(target / _TRACE)
                scratch.rmdir()

    def files(self, key: str) -> dict[str, str]:
        """The hashes of those that were there, as they were when they were loaded."""
        traces = filter(None, self._read(key))
        hashes = (item for trace in traces for item in trace["files"].items())
        return {self._path(name): hash_ for name, hash_ in hashes if hash_}

    def current_key(self, key: str, packages: bool) -> str:
        """The first key from `key` on whose traces all hold; `packages` if they are ours to see."""
        while changed := self._changes(key, packages):
            key = digest(key, changed)
        return key

    def _changes(self, key: str, packages: bool) -> dict[str, str | None]:
        """What each file or package is now, of those that are not as that key's traces say."""
        changed: dict[str, str | None] = {}
        for trace in self._read(key):
            if trace is None:
                changed[""] = None
                continue
            for name, then in trace["files"].items():
                if (now := digest_if_present(Path(self._path(name)))) != then:
                    changed[name] = now
            if packages:
                for name, installed in trace["packages"].items():
                    if release(name) != installed:
                        changed[name] = release(name)
        return changed

    def _path(self, name: str) -> str:
        return os.path.normpath(self.home / name)

    def _read(self, key: str) -> list[_Stored | None]:
        """Without the function's own outputs. None stands for one that is missing or damaged."""
        traces: list[_Stored | None] = []
        for folder in (self.folder / key).glob("[!.]*"):
            try:
                trace = read_json(folder / _TRACE)
            except (OSError, ValueError):
                trace = None
            traces.append(trace if digest(trace) == folder.name else None)
        outputs = {name for trace in filter(None, traces) for name in trace.get("outputs", ())}
        created = {name for trace in filter(None, traces) for name in trace.get("created", ())}
        for trace in filter(None, traces):
            trace["files"] = {
                name: hash_
                for name, hash_ in trace["files"].items()
                if name not in outputs and (hash_ or name not in created)
            }
        return traces
