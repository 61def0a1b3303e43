"""One live run per results folder. The system frees the lock however its holder ends."""

import fcntl
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from sbcflow._cache import layout
from sbcflow._errors import InputError, is_out_of_space


def claim_folder(results: Path) -> None:
    """Keep other runs out of `results` until this process ends."""
    _claimed(results.resolve())


@cache
def _claimed(results: Path) -> IO[str]:
    return holding_folder(results)


def holding_folder(results: Path, lock: str = layout.LOCK) -> IO[str]:
    """Keep them out until the file is closed."""
    path = results / lock
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a")
    except OSError as error:
        if is_out_of_space(error):
            raise
        raise InputError(
            f"{results} cannot hold results ({error.strerror}). Choose a writable folder."
        ) from None
    # Any other error means a file system without locks, where no run could ever start.
    with suppress(OSError):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise InputError(
                f"Another run is writing to {results}. Wait for it, stop it, or choose "
                "another results folder."
            ) from None
    return file
