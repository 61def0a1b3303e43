"""Foresees how much a run will store, from the first record of each step."""

import shutil
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sbcflow._cache.records import frames
from sbcflow._pipeline.node import BatchNode, Node
from sbcflow._specs import Spec

# Of the space that is free when the run starts.
_LARGE_SHARE = 0.5


class DiskSpace:
    def __init__(self, results: Path, missing: Iterable[Node[Spec]]) -> None:
        self._free, self._has_warned = shutil.disk_usage(results).free, False
        # By the folder of each step's batches.
        self._counts: Counter[Path] = Counter()
        self._record_bytes: dict[Path, int] = {}
        for node in missing:
            if isinstance(node, BatchNode):
                self._counts[node.file.on_disk.parent] += len(node.batch)

    def warning(self) -> str | None:
        """It is given once."""
        for folder in self._counts.keys() - self._record_bytes.keys():
            if size := _first_record_bytes(folder):
                self._record_bytes[folder] = size
        needed = sum(size * self._counts[folder] for folder, size in [*self._record_bytes.items()])
        if self._has_warned or needed <= _LARGE_SHARE * self._free:
            return None
        self._has_warned = True
        return (
            f"This run will store about {in_bytes(needed)} of simulations and draws, and "
            f"{in_bytes(self._free)} of the disk is free. To need less, lower `replications` or "
            "`draws`. `sbcflow clean` frees what earlier runs no longer use."
        )


def in_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def _first_record_bytes(folder: Path) -> int | None:
    for path in folder.glob("[!.]*"):
        with suppress(OSError), path.open("rb") as file:
            for _, header, rest in frames(file):
                return len(header) + rest
    return None
