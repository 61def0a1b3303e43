"""Ranks truths among draws that were made elsewhere, with every check that the arrays allow."""

from collections.abc import Callable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from sbcflow._cache.record_types import FitRecord
from sbcflow._cache.values import as_numpy
from sbcflow._errors import InputError
from sbcflow._inputs.draws import Replications
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._results.formats import Tables
from sbcflow._results.result_types import Tail
from sbcflow._results.verdicts.checks import LOG_DENSITY, DataCheck
from sbcflow._results.verdicts.ranking import Ranking
from sbcflow._results.verdicts.replications import Outcome, first_precisions, outcome_of
from sbcflow._results.verdicts.warnings import TOO_FEW_TO_LEARN
from sbcflow._results.verdicts.worst_fits import OneFit
from sbcflow._stages import training_size
from sbcflow._types import Array, Floats, Values
from sbcflow._workers.services.quantities import layout, shapes_of
from sbcflow._workers.services.roles import Roles

Function = Callable[[Values, Values], Any]
_NO_DATA = "Without `data` there is no data check, so draws that ignore the data can pass."
_MOST_TRAINING = 500


def rank_arrays(
    given: Replications,
    derived: Mapping[str, Function],
    log_density: Function | None,
    seed: int,
    tables: Tables,
) -> tuple[int, dict[str, Tail], list[str]]:
    """Returns how many were ranked, what run.json says of the tails, and warnings."""
    count = given.size[0]
    for name in set(derived) & set(given.truths):
        raise InputError(f"The derived quantity '{name}' is also in `truths`. Rename it.")
    # At random, since the rows may have been sorted by a parameter.
    size = training_size(_MOST_TRAINING, count) * bool(given.data)
    learnt = dict.fromkeys(np.random.default_rng(seed).permutation(count)[:size].tolist())
    training = (_row(given.truths | given.data, index) for index in learnt)
    roles = Roles([], list(given.data), list(given.truths), list(given.truths), [])
    data_check = DataCheck(training, roles) if learnt else None

    outcomes = (_outcome(given, index, derived) for index in range(count))
    first, precisions = first_precisions(outcomes)
    ranking, ranked = Ranking(tables, seed, data_check, roles.evidence, True, {}, precisions), 0
    for index, outcome in enumerate(chain(first, outcomes)):
        if outcome.status == "ok":
            densities = _at_each(log_density, "log_density", given, index) if log_density else None
            if densities is not None and densities.ndim != 1:
                raise InputError("`log_density` must return one number.")
            named = {} if densities is None else {LOG_DENSITY: densities}
            ranking.add(index, outcome, named, _row(given.data, index), index in learnt)
            ranked += 1
    ranking.flush()
    warnings = [] if learnt else [TOO_FEW_TO_LEARN if given.data else _NO_DATA]
    return ranked, ranking.tails.result(), warnings


def given_fit(given: Replications, derived: Mapping[str, Function], index: int) -> OneFit:
    outcome = _outcome(given, index, derived)
    return OneFit(dict(zip(outcome.quantities.names, outcome.points, strict=True)), {})


def _row(arrays: Mapping[str, Array], index: int) -> Values:
    return {name: array[index] for name, array in arrays.items()}


def _outcome(given: Replications, index: int, derived: Mapping[str, Function]) -> Outcome:
    values = {
        name: np.concatenate([truth[index, None], given.draws[name][index]], dtype=np.float64)
        for name, truth in given.truths.items()
    }
    values |= {name: _at_each(function, name, given, index) for name, function in derived.items()}
    quantities = layout(shapes_of(_row(values, 0), values))
    points = quantities.flatten(values, (1 + given.size[1],))
    record = FitRecord(status="ok", message="", flags=[], shapes=quantities.shapes, points=points)
    return outcome_of(record, [], list(values))


def _at_each(function: Function, name: str, given: Replications, index: int) -> Floats:
    """Of the truth, then of each draw."""
    draws, data = _row(given.draws, index), _row(given.data, index)
    points = [_row(given.truths, index), *(_row(draws, i) for i in range(given.size[1]))]
    try:
        return np.array([as_numpy(function(point, dict(data))) for point in points], np.float64)
    except Exception as error:
        raise InputError(
            f"'{name}' failed: {describe_exception(error)}\nIt is called as f(params, data), with "
            "a dict of one draw and a dict of one data set, and must return real numbers."
        ) from None
