"""Keeps the results of an edited file from being stored under the old file's key."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from sbcflow._digests import digest_if_present
from sbcflow._errors import SbcflowError
from sbcflow._tracer.sitecustomize import signature

T = TypeVar("T")

_MOST_DOUBTS = 3


class Watch:
    def __init__(self, hashes: Mapping[str, str | None]) -> None:
        self.hashes = dict(hashes)
        self._signatures = {path: signature(path) for path in hashes if not Path(path).is_dir()}
        self._doubts = 0
        for path in hashes:
            self._verify(path)

    def add(self, path: str, hash_: str, when_read: tuple[int, ...] | None) -> None:
        self.hashes[path], self._signatures[path] = hash_, when_read

    def forget(self, path: str) -> None:
        """For a file that the program writes itself."""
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
        self._doubts += is_touched
        return is_touched and self._doubts <= _MOST_DOUBTS

    def _verify(self, path: str) -> None:
        if digest_if_present(Path(path)) != self.hashes[path]:
            raise SbcflowError(f"{path} changed during the run. Run the same command again.")


def from_unchanged(hashes: Mapping[str, str], make: Callable[[], T]) -> T:
    """What a function makes from these files, which it is asked for again if one was written."""
    watch = Watch(hashes)
    made = make()
    while watch.written():
        made = make()
    return made
