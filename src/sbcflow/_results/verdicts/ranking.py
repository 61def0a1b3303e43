"""Writes the ranks of each replication's quantities and of the built-in checks."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from sbcflow._cache.values import numbers_by_name, numeric
from sbcflow._results.formats import Tables
from sbcflow._results.verdicts import checks
from sbcflow._results.verdicts.covariates import CovariateRows
from sbcflow._results.verdicts.rank_rows import RankRows
from sbcflow._results.verdicts.replications import Outcome
from sbcflow._results.verdicts.tails import Tails
from sbcflow._stats.rounding import Precision, without_rounding_noise
from sbcflow._types import Floats, Ints, Values
from sbcflow._workers.services.quantities import Layout


class Ranking:
    def __init__(
        self,
        tables: Tables,
        seed: int,
        data_check: checks.DataCheck | None,
        evidence: Sequence[str],
        dependence: bool,
        slow: Mapping[str, int],
        precisions: Mapping[str, Precision],
    ) -> None:
        """`evidence` names the simulated data.

        `slow` has the stride of each quantity that is ranked among only some of the draws.
        """
        self._evidence, self._covariates = evidence, CovariateRows(tables.covariates)
        self._data_check, self._dependence, self._slow = data_check, dependence, slow
        self._rows = {
            stride: RankRows(tables.ranks, seed) for stride in sorted({1, *slow.values()})
        }
        self._checks, self._joint = RankRows(tables.checks, seed), RankRows(tables.checks, seed)
        self._precision = cache(
            lambda layout: Precision.stacked([precisions.get(n, Precision()) for n in layout.names])
        )
        self._split = cache(self._split_off_slow)
        self.tails = Tails()

    def add(
        self,
        replication: int,
        outcome: Outcome,
        densities: Mapping[str, Floats],
        simulated: Values,
        is_learnt: bool,
    ) -> None:
        """The data check cannot judge one that it `is_learnt` from."""
        quantities, data_check = outcome.quantities, None if is_learnt else self._data_check
        data = numbers_by_name(simulated, self._evidence)
        self._covariates.add_summaries(replication, data)
        points = without_rounding_noise(outcome.points, self._precision(quantities))
        if self._slow:
            for name, row in zip(quantities.names, points, strict=True):
                if stride := self._slow.get(name):
                    self._rows[stride].add(replication, [name], row[None, ::stride])
            # The checks assume independent draws.
            quantities, rows = self._split(quantities)
            points = points[rows]
        self._rows[1].add(replication, quantities.names, points)
        self.tails.add(quantities.names, points)
        for name, values in densities.items():
            self._checks.add(replication, [name], values[None])
        if self._dependence and quantities.names:
            pairs = data_check.pairs(quantities) if data_check else None
            self._joint.add(replication, *checks.dependence(points, pairs))
        if data_check:
            predicted = data_check.predict(quantities, data)
            self._covariates.add_predictions(replication, predicted.names, predicted.values)
            self._checks.add(replication, *checks.distances(points, predicted))

    def add_unfitted(self, replication: int, simulated: Values, parameters: Sequence[str]) -> None:
        """So that the report can say where fits fail."""
        self._covariates.add_summaries(replication, numbers_by_name(simulated, self._evidence))
        self._covariates.add_truths(replication, numeric(simulated, parameters))

    def flush(self) -> None:
        for rows in (*self._rows.values(), self._checks, self._joint):
            rows.flush()
        self._covariates.flush()

    def _split_off_slow(self, quantities: Layout) -> tuple[Layout, Ints]:
        rows = np.flatnonzero([name not in self._slow for name in quantities.names])
        names = tuple(quantities.names[row] for row in rows)
        return Layout(
            quantities.shapes, names, quantities.chosen[rows], quantities.rows[rows]
        ), rows
