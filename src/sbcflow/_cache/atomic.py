"""Writing a file so that it is either whole or absent."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A temporary path for a file or folder, which becomes `target` if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        if temporary.is_dir():
            shutil.rmtree(target, ignore_errors=True)
        else:
            # Network file systems report a full disk only when asked to sync.
            with temporary.open("rb+") as file:
                os.fsync(file)
        temporary.replace(target)
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary)
        temporary.unlink(missing_ok=True)


def write_text(target: Path, text: str) -> None:
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_bytes(target: Path, content: bytes) -> None:
    with replacing(target) as temporary:
        temporary.write_bytes(content)


def write_json(target: Path, content: Any, indent: int | None = 2) -> None:
    write_text(target, json.dumps(strict_json(content), indent=indent, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def strict_json(value: Any, spelt: bool = False) -> Any:
    """Plain Python values. JSON lacks NaN and infinities: they become null, or text if `spelt`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict_json(item, spelt) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is int else strict_json(item, spelt) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if spelt else None
    return value
