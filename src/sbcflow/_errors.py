"""Errors that are shown to the user as a message, with no traceback."""

import difflib
from collections.abc import Iterable


class SbcflowError(Exception):
    """The run broke."""

    exit_status = 1


class InputError(SbcflowError):
    """A file, setting or program is wrong; the message names it, the cause and the remedy."""

    exit_status = 2


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that names the valid choice nearest to `word`, or lists them."""
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(word), names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(names, 20)}."


def listing(names: Iterable[object], most: int = 8) -> str:
    """Comma-separated names, cut short after `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "none") + rest
