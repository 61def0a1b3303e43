"""The file in which an interim test says whether its experiment stops."""

from pathlib import Path

from sbcflow._cache.atomic import read_json, write_json
from sbcflow._errors import damaged


def write_decision(path: Path, stops: bool) -> None:
    write_json(path, {"stops": stops})


def stops(path: Path) -> bool:
    try:
        return bool(read_json(path)["stops"])
    except (ValueError, LookupError, TypeError):
        raise damaged(path) from None
