"""Digests of values and files, from which cache keys and seeds are made."""

import hashlib
import json
import time
from functools import lru_cache
from pathlib import Path
from typing import Any

from sbcflow._workers.tracer.sitecustomize import CODE_SUFFIXES, signature

# File dates are coarse, so only a file that has rested for a while is known by them.
_LARGE_BYTES, _RESTED_NANOSECONDS = 2**22, 3 * 10**9


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def derive_seed(seed: int, purpose: str, replication: int, attempt: int = 0) -> int:
    """31 bits, which Stan, R and NumPy all accept; a hash, so no library release can change it."""
    text = f"{seed}/{purpose}/{replication}/{attempt}"
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=4).digest(), "big") >> 1


def file_digest(path: Path) -> str:
    """Trained weights may be large, and every job asks for their digest."""
    status = path.stat()
    if status.st_size > _LARGE_BYTES and time.time_ns() - status.st_ctime_ns > _RESTED_NANOSECONDS:
        return _remembered_digest(path, signature(str(path)))
    return _read_digest(path)


def files_like(path: Path) -> Path:
    """Stands for the names of all the files with that suffix in its folder."""
    return path.with_name(f"*{path.suffix}")


def folders_in(folder: Path) -> Path:
    """Stands for the names of the folders in it."""
    return folder / "**"


def digest_if_present(path: Path) -> str | None:
    """Of a file, of the names of the code in a folder, or of `files_like` or `folders_in`."""
    try:
        if path.is_dir():
            names = (each.name for each in path.iterdir())
            return digest(sorted(name for name in names if name.lower().endswith(CODE_SUFFIXES)))
        if path.name == "**":
            return digest(sorted(each.name for each in path.parent.glob("[!._]*") if each.is_dir()))
        if path.stem == "*":
            alike = (each for each in path.parent.iterdir() if each.suffix == path.suffix)
            return digest(sorted(each.name for each in alike if each.is_file()))
        # Reading a named pipe would wait for ever.
        return file_digest(path) if path.is_file() else None
    except OSError:
        return None


def _read_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache
def _remembered_digest(path: Path, _signature: object) -> str:
    return _read_digest(path)
