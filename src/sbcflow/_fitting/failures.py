"""How the failures of a user's program are put into words."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

from sbcflow._errors import (
    DISK_FULL,
    SbcflowError,
    as_text,
    is_nearly_full,
    is_out_of_space,
    listing,
)
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._protocol import FitError
from sbcflow._store.records import Record

_LONGEST_MESSAGE = 2000


def describe_failure(error: BaseException) -> str:
    # Not this replication's fault, so it must not be stored as its outcome.
    if is_out_of_space(error) or is_nearly_full(Path(tempfile.gettempdir())):
        raise SbcflowError(f"{DISK_FULL} Look at the temporary folder, too.")
    ours = isinstance(error, FitError | SbcflowError)
    return as_text(str(error)) if ours else describe_exception(error)


def failed(error: BaseException) -> Record:
    return {"status": "error", "message": describe_failure(error)[:_LONGEST_MESSAGE]}


def nan_message(quantities: Iterable[str]) -> str:
    return f"the draws of {listing(quantities)} hold NaN"
