"""How the failures of a user's program are put into words."""

import tempfile
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from sbcflow._cache.record_types import Attempt, SimulationRecord
from sbcflow._errors import (
    DISK_FULL,
    EngineFaultError,
    SbcflowError,
    as_text,
    is_nearly_full,
    is_out_of_space,
    listing,
)
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._protocol import BrokenConstraint, FitError

_LONGEST_MESSAGE = 2000


def describe_failure(error: BaseException) -> str:
    # Neither is this replication's fault, so it must not be stored as its outcome.
    if isinstance(error, EngineFaultError):
        raise error
    if is_out_of_space(error) or is_nearly_full(Path(tempfile.gettempdir())):
        raise SbcflowError(f"{DISK_FULL} Look at the temporary folder, too.")
    if not isinstance(error, FitError | SbcflowError):
        return describe_exception(error)
    # An optimiser says the same of each step that it takes back.
    return "\n".join(line for line, _ in groupby(as_text(str(error)).split("\n")))


def failed(error: BaseException) -> Attempt:
    return {"status": "error", "message": describe_failure(error)[:_LONGEST_MESSAGE]}


def failed_on(error: BaseException, simulated: Sequence[str]) -> Attempt:
    """Of a model that was given those simulated names."""
    if isinstance(error, BrokenConstraint) and error.name in simulated:
        error = FitError(
            f"the simulated '{error.name}' breaks the constraint that the model declares for "
            f"it ({error.detail}), so the model and the simulator disagree"
        )
    return failed(error)


def without_truth(simulation: SimulationRecord) -> Attempt | None:
    shortfall = simulation.get("shortfall")
    return {"status": "error", "message": shortfall, "seconds": 0} if shortfall else None


def nan_message(quantities: Iterable[str]) -> str:
    return f"the draws of {listing(quantities)} hold NaN"
