"""Writes the ranks of each replication's quantities and of the built-in checks."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from sbcflow._results.formats import TableWriter
from sbcflow._results.verdicts import checks
from sbcflow._results.verdicts.rank_rows import RankRows
from sbcflow._results.verdicts.replications import Outcome
from sbcflow._stats.rounding import Precision, without_rounding_noise
from sbcflow._types import Floats, Ints, Values
from sbcflow._workers.services.quantities import Layout


class Ranking:
    def __init__(
        self,
        ranks: TableWriter,
        check_ranks: TableWriter,
        seed: int,
        data_check: checks.DataCheck | None,
        dependence: bool,
        slow: Mapping[str, int],
        precisions: Mapping[str, Precision],
    ) -> None:
        """`slow` has the stride of each quantity that is ranked among only some of the draws."""
        self._data_check, self._dependence, self._slow = data_check, dependence, slow
        self._rows = {stride: RankRows(ranks, seed) for stride in sorted({1, *slow.values()})}
        self._checks, self._joint = RankRows(check_ranks, seed), RankRows(check_ranks, seed)
        self._precision = cache(
            lambda layout: Precision.stacked([precisions.get(n, Precision()) for n in layout.names])
        )
        self._split = cache(self._split_off_slow)

    def add(
        self,
        replication: int,
        outcome: Outcome,
        log_density: Floats | None,
        simulated: Values | None,
    ) -> None:
        """`simulated` is None for one that the data check has learnt from."""
        quantities, data_check = outcome.quantities, None if simulated is None else self._data_check
        points = without_rounding_noise(outcome.points, self._precision(quantities))
        if self._slow:
            for name, row in zip(quantities.names, points, strict=True):
                if stride := self._slow.get(name):
                    self._rows[stride].add(replication, [name], row[None, ::stride])
            # The checks assume independent draws.
            quantities, rows = self._split(quantities)
            points = points[rows]
        self._rows[1].add(replication, quantities.names, points)
        if log_density is not None:
            self._checks.add(replication, [checks.LOG_DENSITY], log_density[None])
        if self._dependence and quantities.names:
            pairs = data_check.pairs(quantities) if data_check else None
            self._joint.add(replication, *checks.dependence(points, pairs))
        if data_check and simulated is not None:
            self._checks.add(replication, *data_check.scores(quantities, points, simulated))

    def flush(self) -> None:
        for rows in (*self._rows.values(), self._checks, self._joint):
            rows.flush()

    def _split_off_slow(self, quantities: Layout) -> tuple[Layout, Ints]:
        rows = np.flatnonzero([name not in self._slow for name in quantities.names])
        names = tuple(quantities.names[row] for row in rows)
        return Layout(
            quantities.shapes, names, quantities.chosen[rows], quantities.rows[rows]
        ), rows
