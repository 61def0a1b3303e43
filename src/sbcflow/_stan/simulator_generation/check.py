"""The numerical check of a derived simulator, which is exact and needs few draws.

The simulator adds up the log density of each draw as it makes it. The model, given all that was
drawn, must arrive at the same number, or for truths from the prior at a constant from it. A value
that was read too early, drawn twice or left out, or a term that was overlooked, breaks that.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbcflow._cache.values import decode
from sbcflow._protocol import FitError, Fitter
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.instruments import (
    ATTEMPTS,
    LOG_DENSITY,
    UNCERTAIN,
    with_checks,
)
from sbcflow._stan.simulator_generation.refusal import NoOutcome
from sbcflow._stan.simulator_generation.retries import EXHAUSTED, MOST_ATTEMPTS
from sbcflow._stan.simulator_generation.simulators import Simulator
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.variants import without_jacobian
from sbcflow._types import Values

# Large data sets need fewer draws to reach every branch.
_COMPARED, _FEWEST, _ENOUGH_VALUES = 20, 5, 2000
# The share of draws from the prior whose density must be finite.
_USABLE = 0.9
# Further draws from the prior, which must merely succeed.
_MOST_TRIED, _MOST_VALUES = 300, 100_000
# A solver takes other steps when it also finds derivatives, and a matrix may be nearly singular.
_SOLVERS = ("ode_", "integrate_", "solve_", "algebra_", "dae", "gp_")
_EXACT, _SOLVED = (1e-5, 1e-10), (0.05, 1e-4)


class MismatchError(Exception):
    """The simulator's density is not the model's. It has a message if most draws agree."""


@dataclass(frozen=True)
class Tolerance:
    absolute: float
    relative: float

    @classmethod
    def of(cls, program: t.Tree) -> "Tolerance":
        solves = any(call.function.startswith(_SOLVERS) for call in t.find(t.Call, program))
        return cls(*(_SOLVED if solves else _EXACT))

    def is_zero(self, *summands: float) -> bool:
        size = sum(map(abs, summands))
        return bool(
            np.isfinite(size) and abs(sum(summands)) <= self.absolute + self.relative * size
        )

    def require_zero(self, *summands: float) -> None:
        if not self.is_zero(*summands):
            raise MismatchError


def from_the_prior(simulator: Simulator, model: t.Tree, trials: TrialPrograms) -> list[Values]:
    """Returns its draws. Raises FitError if it fails to make one."""
    parameters, outcomes = simulator.reading.model.parameters, simulator.new
    given = simulator.given(trials.data)
    checked = partial(trials.simulator(simulator.program(with_checks)).simulate, given)
    draws: list[Values] = []
    for seed in range(_COMPARED):
        draws.append(_decoded(checked(seed)))
        if sum(each[ATTEMPTS] for each in draws) > _COMPARED * MOST_ATTEMPTS / 50:
            raise FitError(EXHAUSTED)
        if len(draws) >= _FEWEST and sum(map(_size, draws)) > _ENOUGH_VALUES * _FEWEST:
            break
    _require_chance(simulator, draws)
    usable = [
        each
        for each in draws
        if np.isfinite(each[LOG_DENSITY])
        and not any(np.isinf(values).any() for values in values_of(each, outcomes).values())
    ]
    if len(usable) < _USABLE * len(draws):
        raise FitError("values overflow, or are rounded onto a bound")
    exact, real = trials.fitter(without_jacobian(model)), trials.fitter(model)
    pairs = []
    for drawn in usable:
        data, truth = trials.data | values_of(drawn, outcomes), values_of(drawn, parameters)
        # Only the model as it is knows the parameters' constraints.
        is_inside = np.isfinite(_densities(real, data, [truth])[0])
        density = _densities(exact, data, [truth])[0] if is_inside else np.nan
        pairs.append((density, float(drawn[LOG_DENSITY])))
    tolerance = Tolerance.of(model)
    agreeing = max(sum(tolerance.is_zero(a, -b, -c, d) for a, b in pairs) for c, d in pairs)
    if 2 * agreeing < len(pairs):
        raise MismatchError
    if agreeing < len(pairs):
        raise MismatchError(f"model and simulator agree in only {agreeing} of {len(pairs)} draws")
    plain = partial(trials.simulator(simulator.program()).simulate, given)
    _require_same(_decoded(plain(0)), draws[0])
    work = _size(draws[0]) * np.mean([each[ATTEMPTS] for each in draws])
    further = range(_COMPARED, _COMPARED + min(_MOST_TRIED, int(_MOST_VALUES / work)))
    return draws + [_decoded(plain(seed)) for seed in further]


def from_the_posterior(simulator: Simulator, model: t.Tree, trials: TrialPrograms) -> list[Values]:
    """The same for new data at given parameters, where `model` takes old and new data."""
    reading, data = simulator.reading, trials.data
    points, tolerance = parameters_of(reading.model.program, trials), Tolerance.of(model)
    checked, draws = trials.observer(simulator.program(with_checks)), []
    firsts = _densities(trials.fitter(reading.model.program), data, points)
    for seed, (truth, first) in enumerate(zip(points, firsts, strict=True)):
        drawn = _decoded(checked.observe(data, truth, seed))
        draws.append(drawn)
        (both,) = _densities(
            trials.fitter(model), data | values_of(drawn, simulator.new.values()), [truth]
        )
        tolerance.require_zero(both, -first, -float(drawn[LOG_DENSITY]))
        if (
            seed
            and sum(_size(values_of(d, simulator.new.values())) for d in draws) > _ENOUGH_VALUES
        ):
            break
    _require_chance(simulator, draws)
    if not any(each[LOG_DENSITY] for each in draws):
        raise NoOutcome
    if not reading.promoted and not reading.has_tainted_prior:
        require_symmetry(model, simulator.new, draws[0], [points[0], points[-1]], trials)
    plain = trials.observer(simulator.program())
    _require_same(_decoded(plain.observe(data, points[0], 0)), draws[0])
    return draws


def parameters_of(model: t.Tree, trials: TrialPrograms) -> list[Values]:
    return [values_of(point, t.declared(model.parameters)) for point in trials.points(model)]


def require_symmetry(
    of_both: t.Tree, new: dict[str, str], drawn: Values, points: list[Values], trials: TrialPrograms
) -> None:
    """Old and new data may change places, if the model of both has the model's whole likelihood."""
    fitter, values = trials.fitter(of_both), values_of(drawn, new.values())
    usual = _densities(fitter, trials.data | values, points)
    swapped = {old: values[name] for old, name in new.items()}
    swapped |= {name: trials.data.get(old, np.empty(0)) for old, name in new.items()}
    try:
        other = fitter.log_density(trials.data | swapped, points, 1)
    except FitError:
        return  # The model refuses such data before it computes any density.
    # At other parameters than its own, an outcome may be out of range.
    if other and np.isfinite([*usual, *other]).all():
        Tolerance.of(of_both).require_zero(usual[0], -other[0], -usual[1], other[1])


def _require_chance(simulator: Simulator, draws: list[Values]) -> None:
    """Terms that lack their normaliser may well reach one at the first value."""
    if simulator.reading.has_recipe("enumeration") and not any(d[UNCERTAIN] for d in draws):
        raise MismatchError


def _densities(fitter: Fitter, data: Values, points: list[Values]) -> Sequence[float]:
    densities = fitter.log_density(data, points, 1)
    assert densities is not None
    return densities


def _size(values: Values) -> int:
    return sum(np.size(value) for value in values.values())


def _decoded(values: Values) -> Values:
    return {name: decode(value) for name, value in values.items()}


def values_of(values: Values, names: Iterable[str]) -> Values:
    """Stan leaves out a variable of size zero."""
    return {name: values.get(name, np.empty(0)) for name in names}


def _require_same(plain: Values, checked: Values) -> None:
    """But for rounding, since an engine may run the two programs in different ways."""
    for name, value in plain.items():
        scale = np.abs(np.nan_to_num(value)).max(initial=0)
        if not np.allclose(value, checked[name], rtol=0, atol=1e-4 * scale, equal_nan=True):
            raise MismatchError
