"""Each replication's quantities, gathered from the records of its fit and its derived values."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from sbcflow._fitting.failures import nan_message
from sbcflow._fitting.quantities import Layout, layout
from sbcflow._stats.rounding import Precision, learn_precision, single_sides
from sbcflow._stats.thinning import further_stride, lag_correlations
from sbcflow._store.records import Record
from sbcflow._types import Floats

# The replications from which precision, and a derived quantity's autocorrelation, are learnt.
FIRST_FEW, _MOST_VALUES_AT_ONCE = 100, 3_000_000


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str = ""
    flags: Sequence[str] = ()
    # The quantities that are ranked, and a row for each: the truth, then the draws.
    quantities: Layout = field(default_factory=lambda: layout(()))
    points: Floats = field(default_factory=lambda: np.empty((0, 0)))
    # The same for all variables, ranked or not.
    everything: Floats = field(default_factory=lambda: np.empty((0, 0)))


def outcome_of(fit: Record, derived: Sequence[Record], ranked: Sequence[str]) -> Outcome:
    records = [fit, *derived]
    for record in records:
        if record["status"] != "ok":
            step = "" if record is fit else "a derived quantity failed: "
            return Outcome(record["status"], step + record["message"])
    quantities = layout([shape for record in records for shape in record["shapes"]], ranked)
    if not quantities.names:
        return Outcome("error", "none of the ranked quantities exists at this data set's size")
    everything = np.concatenate([record["points"] for record in records])
    points = everything[quantities.rows]
    has_nan = np.isnan(points[:, 1:]).any(axis=1)
    if not has_nan.any():
        return Outcome("ok", fit["message"], fit["flags"], quantities, points, everything)
    message = fit["message"] or nan_message(np.array(quantities.names)[has_nan])
    if has_nan.all():
        return Outcome("nan", message)
    return Outcome("ok", message, [*fit["flags"], "nan"], quantities, points, everything)


def first_precisions(outcomes: Iterable[Outcome]) -> tuple[list[Outcome], dict[str, Precision]]:
    """Takes as many as it needs from `outcomes`, and returns those too."""
    first, values = [], 0
    for outcome in islice(outcomes, FIRST_FEW):
        first.append(outcome)
        if (values := values + outcome.everything.size) > _MOST_VALUES_AT_ONCE:
            break
    return first, _precisions(first)


def _precisions(outcomes: Iterable[Outcome]) -> dict[str, Precision]:
    """How finely each quantity's values can be told apart."""
    rows: dict[str, list[tuple[Floats, float, int]]] = defaultdict(list)
    for outcome in (outcome for outcome in outcomes if outcome.status == "ok"):
        everything = outcome.everything
        largest = float(np.abs(everything[np.isfinite(everything)]).max(initial=0))
        distinct = 1 + int((np.diff(np.sort(everything[:, 1:], axis=1)) > 0).sum(axis=1).max())
        for name, points in zip(outcome.quantities.names, outcome.points, strict=True):
            rows[name].append((points, largest, distinct))
    tables = {name: list(map(np.array, zip(*own, strict=True))) for name, own in rows.items()}
    sides = [single_sides(points) for points, _, _ in tables.values()]
    any_single = any(truths for truths, _ in sides), any(draws for _, draws in sides)
    return {n: learn_precision(t[0], t[1], t[2], any_single) for n, t in tables.items()}


def slow_quantities(derived: Iterable[Record]) -> dict[str, int]:
    """The derived quantities whose draws are still autocorrelated, with the stride that mends it.

    A chain is thinned before they are known, so that adding one repeats no fit.
    """
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    for record in (record for record in derived if "points" in record):
        correlations = lag_correlations(record["points"][:, 1:])
        for name, own in zip(layout(record["shapes"]).names, correlations, strict=True):
            totals[name] = totals[name] + own
    # The total at lag 0 counts the fits in which an indicator varied.
    strides = {n: further_stride(t / np.maximum(t[:, :1], 1)) for n, t in totals.items()}
    return {name: stride for name, stride in strides.items() if stride > 1}
