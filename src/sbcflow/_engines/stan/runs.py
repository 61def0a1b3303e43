"""What both Stan engines do alike around a run: where it starts, and what is said of it."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sbcflow._errors import InputError, suggest
from sbcflow._inputs.references import variable_of
from sbcflow._protocol import RuledOut, Statistics
from sbcflow._types import Floats, Values

# The options that a twin chain has in place of the fit's.
ONE_UNADAPTED_CHAIN = {"chains": 1, "iter_warmup": 0, "adapt_engaged": False}
# The start of a row of Pathfinder's table: the iteration, then the log density.
_PATH_ROW = re.compile(r"^\s+(\d+)\s+-?\d\.\d{3}e[-+]\d+\s", re.MULTILINE)


def initial_values(options: Mapping[str, Any], chain: int) -> Values | None:
    """`chain` counts from 0. None where `inits` is only a radius."""
    inits = options["inits"]
    values = inits[chain] if isinstance(inits, list) else inits
    return values if isinstance(values, dict) else None


def require_known(values: Values, variables: Collection[str]) -> None:
    """Stan would pass over a misspelt name or a transformed parameter, and start at random."""
    for name in values:
        if name not in variables:
            raise InputError(
                f"`inits` gives a value for '{name}', which is not a parameter. "
                f"{suggest(name, variables)}"
            )


def require_off_bounds(point: Floats, names: Sequence[str]) -> None:
    """A value on a bound has no finite coordinate. `names` are those of the coordinates."""
    if on_bounds := np.flatnonzero(~np.isfinite(point)).tolist():
        raise RuledOut("it lies on a bound", [variable_of(names[i]) for i in on_bounds], True)


def path_was_cut_short(log: str, options: Mapping[str, Any]) -> bool:
    """Pathfinder does not say so, but the last row that it prints is its last iteration."""
    return any(int(row) >= options["max_lbfgs_iters"] for row in _PATH_ROW.findall(log))


def nuts_statistics(
    divergent: Floats, treedepth: Floats, energy: Floats, max_treedepth: int
) -> Statistics:
    return Statistics(divergent, treedepth, treedepth >= max_treedepth, energy)
