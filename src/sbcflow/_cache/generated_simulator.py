"""The file of the programs that stand in for a simulator."""

from dataclasses import asdict
from pathlib import Path

from sbcflow._cache.atomic import read_json, write_json
from sbcflow._errors import damaged
from sbcflow._protocol import Derivation


def write_derivation(path: Path, derivation: Derivation) -> None:
    write_json(path, asdict(derivation))


def read_derivation(path: Path) -> Derivation:
    try:
        return Derivation(**read_json(path))
    except (ValueError, TypeError):
        raise damaged(path) from None
