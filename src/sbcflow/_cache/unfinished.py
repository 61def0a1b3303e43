"""The work that each unfinished experiment has asked for, which `sbcflow clean` must spare."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, write_json


def note_started(results: Path, experiment: str, keys: Iterable[str]) -> None:
    write_json(_file(results, experiment), sorted(keys), indent=None)


def note_finished(results: Path, experiment: str) -> None:
    _file(results, experiment).unlink(missing_ok=True)


def unfinished_keys(results: Path) -> dict[str, list[str]]:
    """By the name of the experiment."""
    found = {}
    for path in sorted((results / layout.UNFINISHED).glob("*.json")):
        with suppress(ValueError):
            found[path.stem] = read_json(path)
    return found


def _file(results: Path, experiment: str) -> Path:
    return results / layout.UNFINISHED / f"{experiment}.json"
