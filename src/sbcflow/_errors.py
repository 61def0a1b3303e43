"""Errors that are shown to the user as a message, with no traceback."""

import difflib
import errno
import re
import shutil
import traceback
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DISK_FULL = (
    "The disk is full, or a quota is used up. Finished fits are kept: "
    "free some space and run the same command again."
)
# Starts a warning that only says what was done, and so is shown as a plain remark.
NOTE = "Note: "
OUT_OF_MEMORY = "memory ran out"
# In a message, the `sbcflow` command puts what the user typed in its place.
SAME_COMMAND = "sbcflow ..."


class SbcflowError(Exception):
    """The run broke."""

    exit_status = 1


class InputError(SbcflowError):
    """A file, setting or program is wrong; the message names it, the cause and the remedy."""

    exit_status = 2


class EngineGapError(InputError):
    """The program may be right, but its engine cannot run it."""

    def __init__(self, message: str, function: str = "") -> None:
        super().__init__(message)
        self.function = function


class EngineFaultError(SbcflowError):
    """The engine computes a program wrongly. It ends the run, and is never a failed fit."""

    exit_status = InputError.exit_status


class SettingError(Exception):
    """A wrong setting at `keys`; the loader adds the file that it came from."""

    def __init__(self, keys: Sequence[str | int], message: str) -> None:
        super().__init__(message)
        self.keys = tuple(keys)


def damaged(path: Path) -> SbcflowError:
    return SbcflowError(f"{path} is damaged. Delete it and run again.")


def is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_nearly_full(folder: Path) -> bool:
    return shutil.disk_usage(folder).free < 2**20


def as_shown(error: Exception) -> SbcflowError:
    """Any exception as a message. Only a fault in sbcflow itself keeps its traceback."""
    if isinstance(error, SbcflowError):
        kind = InputError if error.exit_status == InputError.exit_status else SbcflowError
        return kind(str(error))
    if is_out_of_space(error):
        return SbcflowError(DISK_FULL)
    if isinstance(error, OSError):
        return SbcflowError(
            f"{error.filename or 'A file'}: {error.strerror or error}. "
            "Check the path and its permissions."
        )
    details = "".join(traceback.format_exception(error))
    return SbcflowError(f"sbcflow hit a fault of its own. Please report it with this:\n{details}")


def cause_of(message: str) -> str:
    """The same for messages that differ only in numbers other than a line's."""
    return re.sub(r"(?<![\w.])(?<!line )[-+]?\d+\.?\d*(e[-+]?\d+)?", "#", message)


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


def aligned(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """The lines of a table, from its cells by their titles."""
    widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_printed(text: str) -> str:
    """Without what would steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", as_text(text))


def as_text(text: str) -> str:
    """Python holds a file name that is not UTF-8 in characters that nothing can write."""
    return text.encode(errors="backslashreplace").decode()
