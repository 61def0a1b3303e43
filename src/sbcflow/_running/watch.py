"""Keeps the results of an edited file from being stored under the old file's key."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from sbcflow._digests import digest_if_present
from sbcflow._errors import SbcflowError
from sbcflow._tracer.sitecustomize import signature


class Watch:
    def __init__(self, hashes: Mapping[str, str | None]) -> None:
        self.hashes = dict(hashes)
        self._signatures = {path: signature(path) for path in hashes if not Path(path).is_dir()}
        for path in hashes:
            self._verify(path)

    def add(self, path: str, hash_: str, when_read: tuple[int, ...] | None) -> None:
        self.hashes[path], self._signatures[path] = hash_, when_read

    def forget(self, path: str) -> None:
        """For a file that the program writes itself."""
        self._signatures.pop(path, None)

    def written(self) -> str | None:
        """A file that was touched, or edited and put back, since the last look.

        Raises if one is not what it was.
        """
        found = None
        for path, before in self._signatures.items():
            if (now := signature(path)) != before:
                self._verify(path)
                self._signatures[path], found = now, path
        return found

    def _verify(self, path: str) -> None:
        if digest_if_present(Path(path)) != self.hashes[path]:
            raise changed(path)


@contextmanager
def unchanged(hashes: Mapping[str, str]) -> Iterator[None]:
    """For a block that reads these files."""
    watch = Watch(hashes)
    yield
    if path := watch.written():
        raise changed(path)


def changed(path: str) -> SbcflowError:
    return SbcflowError(f"{path} changed during the run. Run the same command again.")
