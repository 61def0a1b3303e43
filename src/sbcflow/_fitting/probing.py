"""Finds out what a user's `observe` reads, by changing one thing and calling it again."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from sbcflow._errors import InputError
from sbcflow._fitting.observing import Observing
from sbcflow._store.records import pack
from sbcflow._store.values import decode
from sbcflow._types import Values

# Discrete outcomes may stay the same by chance.
_SEEDS = range(20)
_COUNT = re.compile(r"[nN](_?(obs|rows))?")


def unread(observing: Observing, truths: Sequence[Values]) -> list[str]:
    """The variables that make no difference to the new data."""

    def is_read(name: str) -> bool:
        for seed, (truth, other) in enumerate(pairwise(truths)):
            try:
                changed = observing.new_data(truth | {name: other[name]}, seed)
            except InputError:
                return True
            if pack(changed) != pack(observing.new_data(truth, seed)):
                return True
        return False

    return [name for name in truths[0] if not is_read(name)]


def counts_rows(observing: Observing, real: Values, truth: Values, name: str) -> bool | None:
    """Of a number that equals that of the rows, as one of trials may too. None if nothing tells."""
    rows = int(real[name])
    arrays = (n for n, v in real.items() if isinstance(v, list) or getattr(v, "shape", None))
    shorter = {n: real[n][:-1] for n in arrays if len(real[n]) == rows}
    with suppress(InputError):
        if np.array_equal(decode(observing.new_data(truth, 0, shorter).get(name)), rows - 1):
            return True
    with suppress(InputError):
        for seed in _SEEDS:
            usual, other = (
                observing.new_data(truth, seed, {name: real[name] + more}) | {name: None}
                for more in (0, rows + 1)
            )
            if _lengths(usual) != _lengths(other):
                return True
            if pack(usual) != pack(other):
                is_repeatable = pack(usual) == pack(observing.new_data(truth, seed) | {name: None})
                if is_repeatable:
                    return False
                break
    # It is only handed on, so it was returned for the fit's sake.
    return True if _COUNT.fullmatch(name) else None


def _lengths(values: Values) -> list[int]:
    decoded = map(decode, values.values())
    return [len(each) if isinstance(each, list) else int(np.size(each)) for each in decoded]
