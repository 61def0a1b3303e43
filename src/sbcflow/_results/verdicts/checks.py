"""Quantities of our own making, whose ranks see errors that those of parameters cannot."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from sbcflow._cache.record_types import FitRecord
from sbcflow._cache.values import numbers_by_name, numeric
from sbcflow._stats.dependence import Pairs, dependence_scores
from sbcflow._stats.prediction import train
from sbcflow._types import Floats, Ints, Values
from sbcflow._workers.services.quantities import Layout, layout, shapes_of
from sbcflow._workers.services.roles import Roles

# Stan reserves names that end in two underscores, so these clash with no model's.
LOG_DENSITY = "lp__"
DENSITY_RATIO = "log_ratio__"
DATA = "data__"

Scores = tuple[tuple[str, ...], Floats]


class Predicted(NamedTuple):
    """The quantities that the data predict, their rows among the points, and the predictions."""

    names: tuple[str, ...]
    rows: Ints
    values: Floats


class DataCheck:
    """A prediction of each quantity from the data, which is learnt on separate simulations."""

    def __init__(self, training: Iterable[Values], roles: Roles) -> None:
        """`training` has the simulated values of each."""
        datasets, rows = [], []
        self._columns: dict[str, int] = {}
        for values in training:
            truth = numeric(values, roles.shared)
            quantities = layout(shapes_of(truth, truth), roles.ranked)
            columns = [self._columns.setdefault(n, len(self._columns)) for n in quantities.names]
            rows.append((np.array(columns, np.int64), quantities.flatten(truth)))
            datasets.append(numbers_by_name(values, roles.evidence))
        targets = np.full((len(rows), len(self._columns)), np.nan)
        for target, (positions, row) in zip(targets, rows, strict=True):
            target[positions] = row
        usable = roles.evidence and self._columns
        self._predictor = train(datasets, targets) if usable else None
        self._match = cache(self._predictable)
        # Where the dependence check should look.
        self.pairs = cache(self._known_pairs)

    def predict(self, quantities: Layout, data: Values) -> Predicted:
        """`data` has the numbers of the evidence."""
        if self._predictor is None:
            return Predicted((), np.empty(0, np.int64), np.empty(0))
        names, rows, columns = self._match(quantities)
        return Predicted(names, rows, self._predictor.predict(data)[columns])

    def _predictable(self, quantities: Layout) -> tuple[tuple[str, ...], Ints, Ints]:
        assert self._predictor
        found = {
            row: self._columns[name]
            for row, name in enumerate(quantities.names)
            if name in self._columns and self._predictor.useful[self._columns[name]]
        }
        names = tuple(quantities.names[row] for row in found)
        return names, np.array(list(found), np.int64), np.array(list(found.values()), np.int64)

    def _known_pairs(self, quantities: Layout) -> Pairs | None:
        if self._predictor is None:
            return None
        rows = np.full(len(self._columns), -1)
        for row, name in enumerate(quantities.names):
            if name in self._columns:
                rows[self._columns[name]] = row
        first, second, correlation = self._predictor.pairs
        present = (rows[first] >= 0) & (rows[second] >= 0)
        return Pairs(rows[first[present]], rows[second[present]], correlation[present])


def densities_of(fit: FitRecord) -> dict[str, Floats]:
    """By the name of the check: its value at the truth, and then at the draws."""
    found = {LOG_DENSITY: fit["log_density"]} if "log_density" in fit else {}
    if ratios := fit.get("sampler_checks", {}).get("density_ratio", {}).get("found"):
        found[DENSITY_RATIO] = np.array(ratios)
    return found


def distances(points: Floats, predicted: Predicted) -> Scores:
    names = tuple(f"{DATA}({name})" for name in predicted.names)
    return names, np.abs(points[predicted.rows] - predicted.values[:, None])


def dependence(points: Floats, pairs: Pairs | None) -> Scores:
    """Scores of the truth and of every second draw, from points (quantities, 1 + L).

    Summed over many quantities, the slight autocorrelation that Algorithm 2 leaves between
    neighbouring draws would fail a right posterior.
    """
    spaced = points[:, ::2] if points.shape[1] > 2 else points
    scores = dependence_scores(spaced.T, pairs)
    return tuple(f"{name}__" for name in scores), np.array(list(scores.values()))


def subject_of(check: str) -> str:
    """The one quantity that it is about, if any."""
    return check.removeprefix(DATA)[1:-1] if check.startswith(DATA) else ""


def explain_failure(check: str, shape: str, autocorrelated: bool) -> str:
    """What a failed check means; `shape` describes the check's own ranks, not a parameter's."""
    otherwise = ", or the draws' autocorrelation shows" if autocorrelated else ""
    if check == LOG_DENSITY:
        side = {"biased_high": "higher", "biased_low": "lower"}.get(shape)
        found = f"have {side} log densities than" if side else "differ in log density from"
        return (
            f"The draws {found} the true values: the model differs from the simulator, or the "
            "sampler does not explore it."
        )
    if check == DENSITY_RATIO:
        return (
            "The true values lie where the approximation has too little mass for the model's "
            "density: the approximation is wrong, or the model differs from the simulator."
        )
    if not check.startswith(DATA):
        return (
            "The true values do not follow the dependence between quantities that the draws "
            f"show. If they pass one by one, their correlations are wrong{otherwise}."
        )
    if shape == "biased_high":
        return (
            "The draws lie farther than the true values from what the data predict: the fit "
            "ignores some of the data, or is biased or too wide."
        )
    if shape == "biased_low":
        return (
            "The draws lie closer than the true values to what the data predict: the fit is too "
            f"narrow or counts data twice{otherwise}."
        )
    return "The draws and the true values differ in their distance from what the data predict."
