"""Compares how often the truths and the draws lie beyond some cuts, in flat memory.

Under a right posterior, a replication's truth is as likely to be any one of its L + 1 points. The
cuts treat all of those alike, so they need no separate sample.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from sbcflow._results.result_types import Tail
from sbcflow._results.verdicts.replications import FIRST_FEW, MOST_VALUES_AT_ONCE
from sbcflow._stats.cuts import TAIL_LEVELS, count_p_values, round_cuts
from sbcflow._types import Floats, Ints

_MOST_KEPT = 50


class Tails:
    def __init__(self) -> None:
        # The first replications, which give the cuts. None once they have.
        self._first: list[tuple[tuple[str, ...], Floats]] | None = []
        self._rows_of = cache(self._find_rows)

    def add(self, names: tuple[str, ...], points: Floats) -> None:
        """`points` has a row per name: the truth, then the draws."""
        if self._first is None:
            self._count(names, points)
            return
        self._first.append((names, points))
        if len(self._first) >= min(FIRST_FEW, MOST_VALUES_AT_ONCE / max(points.size, 1)):
            self._choose_cuts()

    def result(self) -> dict[str, Tail]:
        """The clearest cut of each quantity, where that shows any sign of a difference."""
        self._choose_cuts()
        fits, truths, draws, expected, variance = self._sums
        p_values = len(TAIL_LEVELS) * count_p_values(truths, expected, variance)
        found = {}
        for name, row in self._rows.items():
            at = row, p_values[row].argmin()
            if p_values[at] < 1:
                below = np.array([truths[at], draws[at]]) / fits[at]
                is_below = bool(below.mean() <= 0.5)
                shares = below if is_below else 1 - below
                found[name] = Tail(
                    cut=float(self._cuts[at]),
                    is_below=is_below,
                    truths=float(shares[0]),
                    draws=max(float(shares[1]), 0.0),
                    p_value=float(p_values[at]),
                )
        return dict(sorted(found.items(), key=lambda item: item[1]["p_value"])[:_MOST_KEPT])

    def _choose_cuts(self) -> None:
        if self._first is None:
            return
        first, self._first, pooled = self._first, None, defaultdict(list)
        for names, points in first:
            for name, row in zip(names, points, strict=True):
                pooled[name].append(row)
        self._rows = {name: row for row, name in enumerate(pooled)}
        cuts = [round_cuts(np.concatenate(rows), TAIL_LEVELS) for rows in pooled.values()]
        self._cuts = np.array(cuts).reshape(-1, len(TAIL_LEVELS))
        self._sums = np.zeros((5, *self._cuts.shape))
        for names, points in first:
            self._count(names, points)

    def _find_rows(self, names: tuple[str, ...]) -> Ints:
        return np.array([self._rows.get(name, -1) for name in names], np.int64)

    def _count(self, names: tuple[str, ...], points: Floats) -> None:
        rows = self._rows_of(names)
        is_usable = (rows >= 0) & ~np.isnan(points).any(axis=1)
        rows, size = rows[is_usable], points.shape[1]
        below = points[is_usable, None] < self._cuts[rows, :, None]
        truth, chance = below[..., 0], np.count_nonzero(below, axis=2) / size
        draws = (chance * size - truth) / (size - 1)
        self._sums[:, rows] += [np.ones_like(chance), truth, draws, chance, chance * (1 - chance)]
