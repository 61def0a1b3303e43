"""What a look has decided. Each hands on an earlier one's decision to stop."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._errors import damaged
from sbcflow._store.atomic import read_json, write_json

# In the file of a look that stops, and of no other.
STOPPED = "stopped_at"


def write_look(path: Path, stopped_at: int | None) -> None:
    write_json(path, {"goes_on": True} if stopped_at is None else {STOPPED: stopped_at})


def stopped_at(looks: Sequence[Path]) -> int | None:
    """The index of the stage, according to the one look, if there is one."""
    for path in looks:
        try:
            look = read_json(path)
            index: int | None = None if "goes_on" in look else look[STOPPED]
        except (ValueError, LookupError, TypeError):
            raise damaged(path) from None
        return index
    return None
