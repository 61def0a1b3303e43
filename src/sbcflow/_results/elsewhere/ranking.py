"""Ranks truths among draws that were made elsewhere, one fit at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from sbcflow._cache.record_types import FitRecord
from sbcflow._cache.values import as_numpy
from sbcflow._errors import InputError
from sbcflow._inputs.arrays import Arrays
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._protocol import FitError
from sbcflow._results.elsewhere.given import Given
from sbcflow._results.elsewhere.thinning import Choice
from sbcflow._results.formats import FIT_COLUMNS, Tables
from sbcflow._results.result_types import Tail
from sbcflow._results.verdicts.checks import LOG_DENSITY, DataCheck
from sbcflow._results.verdicts.ranking import Ranking
from sbcflow._results.verdicts.replications import Outcome, first_precisions, outcome_of
from sbcflow._results.verdicts.warnings import TOO_FEW_TO_LEARN
from sbcflow._results.verdicts.worst_fits import OneFit
from sbcflow._stages import training_size
from sbcflow._types import Floats, Values
from sbcflow._workers.services.quantities import layout, shapes_of
from sbcflow._workers.services.roles import Roles

Function = Callable[[Values, Values], Any]
_NO_DATA = (
    "No `data` were given, so draws that ignore the data can pass. Add the simulated data to "
    "test for that."
)
_MOST_TRAINING, _MOST_SURVEYED = 500, 100


class _Judged(NamedTuple):
    outcome: Outcome
    # By the name of the check: its value at the truth, and then at the draws.
    densities: dict[str, Floats]
    diagnostics: dict[str, float]


@dataclass(frozen=True)
class Ranker:
    given: Given
    choice: Choice
    derived: Mapping[str, Function]
    log_density: Function | None

    def write(self, tables: Tables, seed: int) -> tuple[int, dict[str, Tail], list[str]]:
        """Returns how many were ranked, what run.json says of the tails, and warnings."""
        given, roles = self.given, self._roles()
        for name in self.derived:
            if name in roles.shared:
                raise InputError(f"The derived quantity '{name}' is also in `truths`. Rename it.")
        # At random, since the rows may have been sorted by a parameter.
        size = training_size(_MOST_TRAINING, len(given.numbers)) if roles.evidence else 0
        order = np.random.default_rng(seed).permutation(len(given.numbers))[:size]
        learnt = dict.fromkeys(given.numbers[index] for index in order)
        training = (given.truth(number) | given.data(number) for number in learnt)
        data_check = DataCheck(training, roles) if learnt else None

        first: list[_Judged] = []
        rest = map(self._judged, given.numbers)
        _, precisions = first_precisions(_kept_in(first, rest))
        ranking = Ranking(tables, seed, data_check, roles.evidence, True, {}, precisions)
        rows, ranked = [], 0
        for number, (outcome, densities, diagnostics) in zip(
            given.numbers, chain(first, rest), strict=True
        ):
            if outcome.status == "ok":
                ranking.add(number, outcome, densities, given.data(number), number in learnt)
                ranked += 1
            else:
                ranking.add_unfitted(number, given.truth(number) | given.data(number), roles.shared)
            state = {"status": outcome.status, "message": outcome.message}
            rows.append(
                diagnostics | state | {"replication": number, "flags": " ".join(outcome.flags)}
            )
        ranking.flush()
        if self.choice.chains:
            tables.fits.write({c: [row.get(c) for row in rows] for c in FIT_COLUMNS.names})
        warnings = []
        if not learnt:
            warnings.append(TOO_FEW_TO_LEARN if roles.evidence else _NO_DATA)
        return ranked, ranking.tails.result(), warnings

    def one_fit(self, number: int) -> OneFit:
        outcome = self._judged(number).outcome
        return OneFit(dict(zip(outcome.quantities.names, outcome.points, strict=True)), {})

    def _roles(self) -> Roles:
        first = list(islice(self.given.numbers, _MOST_SURVEYED))
        shared = list(dict.fromkeys(name for each in first for name in self.given.truth(each)))
        data = dict.fromkeys(name for each in first[:10] for name in self.given.data(each))
        for name in data:
            if name in shared:
                raise InputError(
                    f"'{name}' is in both the data and the true values. Keep it in only one."
                )
        return Roles([], list(data), shared, shared, [])

    def _judged(self, number: int) -> _Judged:
        truth = self.given.truth(number)
        try:
            draws, thinned = self.choice.kept(truth, self.given.fit(number))
        except FitError as error:
            return _Judged(Outcome("error", str(error)), {}, {})
        values = {
            name: np.concatenate([truth[name][None], draws[name]], dtype=np.float64)
            for name, _ in shapes_of(truth, truth)
        }
        data = self.given.data(number) if self.derived or self.log_density else {}
        values |= {n: _at_each(f, n, truth, draws, data) for n, f in self.derived.items()}
        quantities = layout(shapes_of({name: each[0] for name, each in values.items()}, values))
        points = quantities.flatten(values, (1 + self.choice.draws,))
        flags = thinned.flags if thinned else []
        record = FitRecord(
            status="ok", message="", flags=flags, shapes=quantities.shapes, points=points
        )
        outcome, densities = outcome_of(record, [], list(values)), {}
        if self.log_density and outcome.status == "ok":
            densities[LOG_DENSITY] = _at_each(self.log_density, "log_density", truth, draws, data)
            if densities[LOG_DENSITY].ndim != 1:
                raise InputError("`log_density` must return one number.")
        return _Judged(outcome, densities, thinned.diagnostics if thinned else {})


def _kept_in(taken: list[_Judged], each: Iterator[_Judged]) -> Iterator[Outcome]:
    """Their outcomes. Those that are asked for go into `taken`, so that none is read twice."""
    for judged in each:
        taken.append(judged)
        yield judged.outcome


def _at_each(function: Function, name: str, truth: Arrays, draws: Arrays, data: Arrays) -> Floats:
    """Of the truth, then of each draw."""
    rows = zip(*draws.values(), strict=True)
    points = [truth, *(dict(zip(draws, row, strict=True)) for row in rows)]
    try:
        return np.array([as_numpy(function(dict(each), dict(data))) for each in points], np.float64)
    except Exception as error:
        raise InputError(
            f"'{name}' failed: {describe_exception(error)}\nIt is called as f(params, data), with "
            "a dict of one draw and a dict of one data set, and must return real numbers."
        ) from None
