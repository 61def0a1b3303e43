"""Each replication's quantities, gathered from the records of its fit and its derived values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sbcflow._cache.batches import batch_range, read_range, read_together
from sbcflow._cache.record_types import (
    FitRecord,
    PointsRecord,
    Shapes,
    SimulationRecord,
)
from sbcflow._cache.records import Entry
from sbcflow._errors import SbcflowError
from sbcflow._stats.rounding import Precision, learn_precision, single_sides
from sbcflow._stats.thinning import further_stride, lag_correlations
from sbcflow._types import Floats
from sbcflow._workers.services.failures import nan_message
from sbcflow._workers.services.quantities import Layout, layout

# The replications from which precision, and a derived quantity's autocorrelation, are learnt.
FIRST_FEW, MOST_VALUES_AT_ONCE = 100, 3_000_000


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
    shapes: Shapes = ()


class Replication(NamedTuple):
    simulation: SimulationRecord
    fit: FitRecord
    outcome: Outcome


# An experiment's batch files, by the names that the step which ranks gives to its inputs.
Batches = Mapping[str, Sequence[Path]]


def read_replications(
    batches: Batches, wanted: range, ranked: Sequence[str]
) -> Iterator[Replication]:
    derived_files = derived_batches(batches)
    for simulation, fit, derived in zip(
        read_range(batches["data_sets"], wanted, SimulationRecord),
        read_range(batches["fits"], wanted, FitRecord),
        read_together(derived_files, wanted, PointsRecord),
        strict=True,
    ):
        _require_made_from(fit, simulation, batches["fits"])
        for entry, paths in zip(derived, derived_files, strict=True):
            _require_made_from(entry, fit, paths)
        fitted = fit.record.unpack()
        outcome = outcome_of(fitted, [entry.record.unpack() for entry in derived], ranked)
        yield Replication(simulation.record.unpack(), fitted, outcome)


def derived_batches(batches: Batches) -> list[Sequence[Path]]:
    """Of each file's functions, which the rule lists in turn."""
    files, count = batches.get("derived", ()), len(batches["fits"])
    return [files[start : start + count] for start in range(0, len(files), count)]


def _require_made_from(entry: Entry[Any], source: Entry[Any], paths: Sequence[Path]) -> None:
    if entry.basis != source.record.checksum:
        path = next(path for path in paths if entry.replication in batch_range(path))
        raise SbcflowError(
            f"{path} was made from other values than are now stored. Delete it and run again."
        )


def outcome_of(fit: FitRecord, derived: Sequence[PointsRecord], ranked: Sequence[str]) -> Outcome:
    records: list[PointsRecord] = [fit, *derived]
    for record in records:
        if record["status"] != "ok":
            step = "" if record is fit else "a derived quantity failed: "
            return Outcome(record["status"], step + record["message"])
    shapes = [shape for record in records for shape in record["shapes"]]
    quantities = layout(shapes, ranked)
    if not quantities.names:
        return Outcome("error", "none of the ranked quantities exists at this data set's size")
    everything = np.concatenate([record["points"] for record in records])
    points = everything[quantities.rows]
    has_nan = np.isnan(points[:, 1:]).any(axis=1)
    if not has_nan.any():
        return Outcome("ok", fit["message"], fit["flags"], quantities, points, everything, shapes)
    message = fit["message"] or nan_message(np.array(quantities.names)[has_nan])
    if has_nan.all():
        return Outcome("nan", message)
    return Outcome("ok", message, [*fit["flags"], "nan"], quantities, points, everything, shapes)


def first_precisions(outcomes: Iterable[Outcome]) -> tuple[list[Outcome], dict[str, Precision]]:
    """Takes as many as it needs from `outcomes`, and returns those too."""
    first, values = [], 0
    for outcome in islice(outcomes, FIRST_FEW):
        first.append(outcome)
        values += outcome.everything.size
        if values > MOST_VALUES_AT_ONCE:
            break
    return first, _precisions(first)


def _precisions(outcomes: Iterable[Outcome]) -> dict[str, Precision]:
    """How finely each quantity's values can be told apart."""
    rows: dict[str, list[tuple[Floats, float, int]]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.status != "ok":
            continue
        everything = outcome.everything
        largest = float(np.abs(everything[np.isfinite(everything)]).max(initial=0))
        distinct = 1 + int((np.diff(np.sort(everything[:, 1:], axis=1)) > 0).sum(axis=1).max())
        for name, points in zip(outcome.quantities.names, outcome.points, strict=True):
            rows[name].append((points, largest, distinct))
    tables = {name: list(map(np.array, zip(*own, strict=True))) for name, own in rows.items()}
    sides = [single_sides(points) for points, _, _ in tables.values()]
    any_single = any(truths for truths, _ in sides), any(draws for _, draws in sides)
    return {n: learn_precision(t[0], t[1], t[2], any_single) for n, t in tables.items()}


def slow_quantities(derived: Iterable[PointsRecord]) -> dict[str, int]:
    """The derived quantities whose draws are still autocorrelated, with the stride that mends it.

    A chain is thinned before they are known, so that adding one repeats no fit.
    """
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
    for record in derived:
        if "points" not in record:
            continue
        correlations = lag_correlations(record["points"][:, 1:])
        for name, own in zip(layout(record["shapes"]).names, correlations, strict=True):
            totals[name] = totals[name] + own
    # The total at lag 0 counts the fits in which an indicator varied.
    strides = {n: further_stride(t / np.maximum(t[:, :1], 1)) for n, t in totals.items()}
    return {name: stride for name, stride in strides.items() if stride > 1}
