"""What jobs tell the main process of their run: why they failed, and how many fits they made."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, write_json
from sbcflow._digests import digest
from sbcflow._errors import DISK_FULL, InputError, SbcflowError, is_nearly_full

_MOST_PROBLEMS = 3


def clear(results: Path) -> None:
    shutil.rmtree(results / layout.LATEST_RUN, ignore_errors=True)


def note_new_fits(results: Path, folder: Path, count: int) -> None:
    """`folder` is where they are stored. A full disk must not hide why the job has ended."""
    with suppress(OSError):
        write_json(_counts(results, folder) / os.urandom(6).hex(), count)


def new_fits(results: Path, folder: Path) -> int:
    return sum(map(read_json, _counts(results, folder).glob("[!.]*")))


def note_problem(results: Path, error: SbcflowError) -> None:
    with suppress(OSError):
        problem = {"message": str(error), "exit_status": error.exit_status}
        write_json(results / layout.LATEST_RUN / "problems" / digest(str(error)), problem)


def problem(results: Path) -> SbcflowError:
    """What the failed jobs had to say."""
    files = sorted((results / layout.LATEST_RUN / "problems").glob("[!.]*"))
    problems = list(map(read_json, files))
    if is_nearly_full(results):
        return SbcflowError(DISK_FULL)
    if not problems:
        return SbcflowError(
            "The run stopped with no message of its own: it was interrupted, or a job was "
            "cancelled or ran out of memory or disk. The same command resumes it. "
            f"Logs are in {results / layout.LOGS}."
        )
    bad_input = any(each["exit_status"] == InputError.exit_status for each in problems)
    message = "\n\n".join(each["message"] for each in problems[:_MOST_PROBLEMS])
    return InputError(message) if bad_input else SbcflowError(message)


def _counts(results: Path, folder: Path) -> Path:
    return results / layout.LATEST_RUN / "fits" / folder.name
