"""Digests of values and files, from which cache keys are made."""

import hashlib
import json
from pathlib import Path
from typing import Any

from sbcflow._tracer.sitecustomize import CODE_SUFFIXES


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_if_present(path: Path) -> str | None:
    """Of a file's content, or of the names of the code in a folder."""
    try:
        if path.is_dir():
            return digest(
                sorted(p.name for p in path.iterdir() if p.name.lower().endswith(CODE_SUFFIXES))
            )
        return file_digest(path)
    except OSError:
        return None
