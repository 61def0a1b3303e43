"""Tells whether results, which have fixed names, are up to date and whole.

A step that writes results leaves a manifest in the cache: its key, its inputs, and the size of each
file that it read or wrote. The step runs again unless all of that still holds.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, write_json
from sbcflow._digests import digest_if_present


@dataclass(frozen=True)
class Manifest:
    """Its paths are relative to the results folder."""

    key: str
    inputs: dict[str, list[str]]
    sizes: dict[str, int]
    # Of each output.
    digests: dict[str, str | None]

    def holds(self, results: Path) -> bool:
        try:
            return all((results / name).stat().st_size == size for name, size in self.sizes.items())
        except OSError:
            return False

    def wrote(self, results: Path, name: str) -> bool:
        """Whether that file is still the very one that the step wrote."""
        return name in self.digests and digest_if_present(results / name) == self.digests[name]


def manifest_path(results: Path, step: str, name: str) -> Path:
    return results / layout.MANIFESTS / step / f"{name}.json"


def read_manifest(path: Path) -> Manifest | None:
    try:
        return Manifest(**read_json(path))
    except (OSError, ValueError, TypeError):
        return None


def write_manifest(
    path: Path,
    results: Path,
    key: str,
    inputs: Mapping[str, Sequence[Path]],
    outputs: Sequence[Path],
    others: Iterable[Path],
) -> None:
    def relative(file: Path) -> str:
        return os.path.relpath(file, results)

    files = [*outputs, *others, *(file for named in inputs.values() for file in named)]
    manifest = Manifest(
        key,
        {name: list(map(relative, named)) for name, named in inputs.items()},
        {relative(file): file.stat().st_size for file in files},
        {relative(file): digest_if_present(file) for file in outputs},
    )
    write_json(path, asdict(manifest), indent=None)
