"""What a look has decided. Each hands on an earlier one's decision to stop."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._errors import damaged
from sbcflow._store.atomic import read_json, write_json


def write_look(path: Path, stopped_at: int | None) -> None:
    write_json(path, {"stopped_at": stopped_at})


def stopped_at(looks: Sequence[Path]) -> int | None:
    """The index of the stage, according to the one look, if there is one."""
    for path in looks:
        try:
            index: int | None = read_json(path)["stopped_at"]
        except (ValueError, LookupError, TypeError):
            raise damaged(path) from None
        return index
    return None
