"""Tells whether results, which have fixed names, are up to date and whole.

Such a step takes an empty stamp file as input, named by the step's key. When it has finished, it
writes a seal beside the stamp, with the size of each file that it wrote or was made from. To have
it run again, the plan asks for a stamp of another name.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sbcflow._digests import digest
from sbcflow._store.atomic import read_json, write_json

_SEAL = "seal.json"


def stamp_name(folder: Path, key: str, verify: bool) -> str:
    """The stamp that is in `folder`, if it is for this key and its seal holds; else a new one."""
    present = min((path.name for path in folder.glob(f"{key}-*")), default=None)
    if present and (not verify or is_sealed(folder / present)):
        return present
    return f"{key}-{digest(present)[:8]}"


def write_seal(stamp: Path, files: Iterable[Path]) -> None:
    sizes = {os.path.relpath(path, stamp.parent): path.stat().st_size for path in files}
    write_json(stamp.with_name(_SEAL), {"stamp": stamp.name, "sizes": sizes})


def is_sealed(stamp: Path) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        seal = read_json(stamp.with_name(_SEAL))
        return seal["stamp"] == stamp.name and all(
            Path(os.path.normpath(stamp.parent / name)).stat().st_size == size
            for name, size in seal["sizes"].items()
        )
    return False
