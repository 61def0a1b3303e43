"""Keeps the results of an edited file from being stored under the old file's key."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sbcflow._digests import digest_if_present
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import SbcflowError
from sbcflow._specs import Program, Spec
from sbcflow._workers.tracer.sitecustomize import signature

T = TypeVar("T")

_MOST_TOUCHES = 3


class Watch:
    def __init__(self, specs: Sequence[Spec], traced: Mapping[str, str]) -> None:
        """Of the files behind those specifications, and of the `traced` ones with their hashes."""
        self._programs = [program for spec in specs for program in spec.parts(Program)]
        self.hashes = {path: hash_ for spec in specs for path, hash_ in spec.hashes.items()}
        self._stated = set(self.hashes)
        self.hashes |= traced
        # Those of which every byte counts, even a comment's.
        self._whole = set(traced)
        self._signatures = {path: signature(path) for path in self.hashes if Path(path).is_file()}
        self._touches = 0
        for path in self.hashes:
            self._verify(path)

    def add(self, path: str, hash_: str, when_read: tuple[int, ...] | None) -> None:
        self.hashes[path], self._signatures[path] = hash_, when_read
        self._whole.add(path)

    def require_whole(self, path: str) -> None:
        self._whole.add(path)
        self._verify(path)

    def forget(self, path: str) -> None:
        """For a file that the program writes itself, unless a key says what it must hold."""
        if path not in self._stated:
            self._signatures.pop(path, None)

    def written(self) -> bool:
        """Whether a file may have been edited and put back since the last look.

        Raises if one is not what it was. A new date alone is no edit, but it looks the same as one
        that was undone. So it counts the first few times, and after that only the content does.
        """
        is_touched = False
        for path, before in self._signatures.items():
            if (now := signature(path)) != before:
                self._verify(path)
                self._signatures[path], is_touched = now, True
        if not is_touched:
            return False
        self._touches += 1
        return self._touches <= _MOST_TOUCHES

    def _verify(self, path: str) -> None:
        if digest_if_present(Path(path)) == self.hashes[path]:
            return
        holders = [p for p in self._programs if p.source and path in p.source.files]
        if path in self._whole or not holders or not all(_is_same(p, path) for p in holders):
            raise SbcflowError(f"{path} changed during the run. Run the same command again.")


def _is_same(program: Program, edited: str) -> bool:
    """Whether the edit was to something that its key leaves out, such as a comment."""
    assert program.source
    with suppress(SbcflowError, OSError):
        now = ENGINES[program.engine].fingerprint(program.source.reference, program.compile)
        covered = edited in map(os.path.normpath, now.files)
        return covered and now.digest == program.source.fingerprint
    return False


def from_unchanged(spec: Spec, make: Callable[[], T]) -> T:
    """What a function makes from those files, which it is asked for again if one was written."""
    watch = Watch([spec], {})
    made = make()
    while watch.written():
        made = make()
    return made
