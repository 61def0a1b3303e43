"""What each simulated name is to a fit, as the preflight settles it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._cache.values import decode
from sbcflow._inputs.missing import Incomplete
from sbcflow._protocol import STATED_DATA
from sbcflow._types import Values

# Among simulated values: the fixed ones that no longer fit them, each with the reason.
WITHHELD = "\0withheld"


@dataclass(frozen=True)
class Roles:
    # Given to the fit.
    observed: list[str]
    # What the data check predicts from: `observed`, or all but the parameters if that is empty.
    evidence: list[str]
    # Produced by both the simulator and the fit.
    shared: list[str]
    # The variables and elements to rank.
    ranked: list[str]
    # The model's parameters, if its log density is ranked.
    density_parameters: list[str]
    # What the fitter itself has found out.
    settled: Any = None
    # In posterior SBC, what `observe` does not read, and so may be no parameter.
    unread: Sequence[str] = ()


def names_of(simulated: Values) -> list[str]:
    return [name for name in simulated if name not in (WITHHELD, STATED_DATA)]


def stated_data(simulated: Values, observed: Sequence[str] | None) -> list[str]:
    """The names that the user says are the data, or else that the simulator does. May be none."""
    if observed:
        return list(observed)
    return list(decode(simulated[STATED_DATA])) if STATED_DATA in simulated else []


def data_for_fit(fixed: Values, simulated: Values, observed: Sequence[str]) -> Values:
    """The fixed data and the observed values; Stan leaves out a variable of size zero."""
    given = {name: decode(simulated.get(name, np.empty(0)), copy=True) for name in observed}
    reasons = decode(simulated[WITHHELD]) if WITHHELD in simulated else {}
    withheld = {name: Incomplete(None, reason) for name, reason in reasons.items()}
    return (
        fixed
        | withheld
        | {n: np.array(v)[()] if type(v) in (bool, int, float) else v for n, v in given.items()}
    )
