"""Finds out what a user's `observe` reads, by changing one thing and calling it again."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from sbcflow._cache.records import pack
from sbcflow._cache.values import decode, numeric
from sbcflow._errors import InputError
from sbcflow._types import Values
from sbcflow._workers.services.observing import Observing

# Discrete outcomes may stay the same by chance.
_SEEDS = range(20)
# Enough trials for even a rare event to happen more often than there are rows.
_MORE_TRIALS = 1000
_COUNT = re.compile(r"[nN](_?(obs|rows))?")


def unread(observing: Observing, truths: Sequence[Values]) -> list[str]:
    """The variables that are not seen to make a difference to the new data."""
    usual = [pack(observing.new_data(truth, seed)) for seed, truth in enumerate(truths)]
    is_repeatable = all(
        pack(observing.new_data(truth, seed)) == usual[seed] for seed, truth in enumerate(truths)
    )

    def changes(name: str) -> bool:
        return any(
            pack(observing.new_data(truth | {name: other[name]}, seed)) != usual[seed]
            for seed, (truth, other) in enumerate(pairwise(truths))
        )

    def passes_on_nan(name: str) -> bool:
        drawn = observing.new_data(truths[0] | {name: truths[0][name] * np.nan}, 0)
        return any(np.isnan(each).any() for each in numeric(drawn, drawn).values())

    def is_read(name: str) -> bool:
        try:
            return changes(name) if is_repeatable else passes_on_nan(name)
        except InputError:
            return True

    return [name for name in truths[0] if not is_read(name)]


def counts_rows(observing: Observing, real: Values, truth: Values, name: str) -> bool | None:
    """Of a number that equals that of the rows, as one of trials may too. None if nothing tells."""
    rows = int(real[name])
    arrays = (n for n, v in real.items() if isinstance(v, list) or getattr(v, "shape", None))
    shorter = {n: real[n][:-1] for n in arrays if len(real[n]) == rows}
    with suppress(InputError):
        if np.array_equal(decode(observing.new_data(truth, 0, shorter).get(name)), rows - 1):
            return True

    def drawn(factor: int) -> list[Values]:
        changed = {name: real[name] * factor}
        return [observing.new_data(truth, seed, changed) | {name: None} for seed in _SEEDS]

    with suppress(InputError):
        usual, doubled = drawn(1), drawn(2)
        if _lengths(usual[0]) != _lengths(doubled[0]):
            return True
        if list(map(pack, usual)) != list(map(pack, doubled)):
            with suppress(InputError):
                if _are_trials(rows, usual, drawn(_MORE_TRIALS)):
                    return False
            return None
    # It is only handed on, or must fit the real rows, so it was returned for the fit's sake.
    return True if _COUNT.fullmatch(name) else None


def _are_trials(rows: int, usual: list[Values], larger: list[Values]) -> bool:
    """Whether it caps whole numbers that grow with it. A sum over the rows does not."""

    def most(name: str, samples: list[Values]) -> float:
        values = np.concatenate([np.ravel(numeric(s, [name]).get(name, np.nan)) for s in samples])
        return values.max(initial=0) if (values == np.abs(values.round())).all() else np.nan

    return any(most(n, usual) <= rows < most(n, larger) <= rows * _MORE_TRIALS for n in usual[0])


def _lengths(values: Values) -> list[int]:
    decoded = map(decode, values.values())
    return [len(each) if isinstance(each, list) else int(np.size(each)) for each in decoded]
