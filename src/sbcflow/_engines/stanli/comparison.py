"""Checks what stanli has compiled against its interpreter, and finds a way that agrees."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.built import (
    COUNT,
    DENSITY,
    JACOBIAN,
    OUTPUTS,
    PARAMETERS,
    VALUES,
    Form,
)
from sbcflow._engines.stanli.ways import Binding, SwitchedModel, Way
from sbcflow._protocol import FitError
from sbcflow._types import Floats

# A large model is checked at fewer points, so that the check cannot use up a fit's time limit.
_MOST_SECONDS = 5
_ABSOLUTE, _RELATIVE = 1e-5, 1e-9
_RELATIVE_FOR_ARRAYS = 1e-6
# A solver takes other steps when it also finds derivatives, as the compiled path does.
_ABSOLUTE_IF_SOLVED, _RELATIVE_IF_SOLVED = 0.05, 1e-3
# Beyond this, one path may overflow where the other does not.
_HUGE = 1e15
# A probability whose log is below minus this may underflow on one path and not on the other.
_UNDERFLOW = 700
# A gap is rounding if moving the point in its last digits moves the result by a share of that gap.
_NUDGE, _NUDGES, _SHARE = 1e-13, 4, 0.01
# Of a solver's results, fewer than this may differ by chance.
_FEWEST_TO_JUDGE = 8
_MOST_SHOWN = 6


@dataclass(frozen=True)
class Trial:
    """A data set, and points on the unconstrained scale."""

    binding: Binding
    # Near those that a fit will draw. Far from them, a generator's loop may never end.
    likely: Sequence[Floats]
    unlikely: Sequence[Floats]


class DisagreementError(Exception):
    """Says where, and by how much."""


class _UncheckedError(Exception):
    """The interpreter cannot run the program."""


@dataclass
class Comparison:
    form: Form
    solves_equations: bool
    # Why the interpreter could not run some part of the program.
    gaps: list[str] = field(default_factory=list)

    def way_for_density(self, trials: Sequence[Trial], ways: Sequence[Way]) -> Way:
        """The first that agrees in all trials. Raises DisagreementError if some do not agree."""
        disagreements = []
        for way in ways:
            try:
                if self._runs_all(trials, way):
                    return way
            except DisagreementError as disagreement:
                disagreements.append(disagreement)
            except _UncheckedError as gap:
                self.gaps.append(str(gap))
                return way
        if disagreements:
            raise disagreements[0]
        # Where none can run every data set, the fits of those will say why.
        return ways[0]

    def way_for_outputs(self, trials: Sequence[Trial], way: Way, may_interpret: bool) -> Way:
        """That one, or else the same with the outputs left to the interpreter."""
        try:
            self._require_same_outputs(trials, way)
        except DisagreementError:
            way = replace(way, interprets_outputs=True)
            if not may_interpret or trials[0].binding.model(self.form, way).why_no_outputs:
                raise
        return way

    def _require_same_outputs(self, trials: Sequence[Trial], way: Way) -> None:
        """The transformed parameters and generated quantities, at equal seeds."""
        for trial, points in _in_time([replace(each, unlikely=()) for each in trials]):
            binding = trial.binding
            try:
                compiled = binding.model(self.form, way)
                if services.columns(compiled) == tuple(compiled.constrained_names):
                    continue
                interpreted = binding.of_file(OUTPUTS, replace(way, interprets_outputs=True))
            except RuntimeError:
                continue
            if interpreted.why_no_outputs is not None:
                self.gaps.append(interpreted.why_no_outputs.strip("()"))
                continue
            for index, point in enumerate(points):
                with suppress(FitError):
                    _require_same_row(compiled, interpreted, point, (binding.seed + index) % 2**31)

    def _runs_all(self, trials: Sequence[Trial], way: Way) -> bool:
        runs_all, agreeing, crude = True, 0, 0
        for trial, points in _in_time(trials):
            try:
                compare = self._density_comparer(trial.binding, trial, way)
            except RuntimeError:
                runs_all = False
                continue
            for index, point in enumerate(points):
                try:
                    compare(point)
                    agreeing += 1
                except DisagreementError:
                    if not self.solves_equations:
                        raise
                    # Far from the likely points, no tolerance bounds a solver's error.
                    if index < len(trial.likely):
                        self._require_same_if_solved_tightly(trial, way, point)
                    crude += 1
        if crude > max(agreeing, _FEWEST_TO_JUDGE):
            raise _UncheckedError("the solver's own error is too large, so try tighter tolerances")
        return runs_all

    def _require_same_if_solved_tightly(self, trial: Trial, way: Way, point: Floats) -> None:
        try:
            compare = self._density_comparer(trial.binding.solved_tightly(), trial, way)
        except RuntimeError:
            raise _UncheckedError("its equations cannot be solved tightly enough") from None
        compare(point)

    def _density_comparer(
        self, binding: Binding, trial: Trial, way: Way
    ) -> Callable[[Floats], None]:
        """Raises RuntimeError if that way cannot run the data set."""
        own = binding.model(self.form, way)
        exact = binding.model(replace(self.form, constants=True), way)
        floor = (_density(exact, trial.likely[0]) if trial.likely else 0) - _UNDERFLOW
        return lambda point: self._require_same_density(binding, own, exact, point, floor)

    def _require_same_density(
        self,
        binding: Binding,
        own: SwitchedModel,
        exact: SwitchedModel,
        point: Floats,
        floor: float,
    ) -> None:
        """`own` may leave out constants, and others on each branch, but its slopes are exact's."""
        parameters = binding.of_file(PARAMETERS)
        if not np.isfinite(_density(parameters, point)):
            return

        def disagreement(what: str) -> DisagreementError:
            return DisagreementError(f"At {_shown(parameters, point)}, {what}")

        wanted, in_words = _interpreted(binding, point)
        found, slopes = services.log_density_gradient(exact, point)
        if -np.inf in (found, wanted) and max(found, wanted) < floor:
            return
        if self._differ(found, wanted) and not _is_rounding(
            lambda near: _interpreted(binding, near)[0], point, found
        ):
            raise disagreement(
                f"its compiled code gives a log density of {found:.8g}, and its interpreter "
                f"{in_words}"
            )
        if not abs(found) < _HUGE:
            return
        density, own_slopes = services.log_density_gradient(own, point)
        if not np.isfinite(density) or self._differ(_density(own, point), density):
            raise disagreement("two forms of its compiled code give different log densities")
        if _arrays_differ(own_slopes, slopes) and not _is_rounding(
            lambda near: services.log_density_gradient(exact, near)[1], point, own_slopes
        ):
            raise disagreement("two forms of its compiled code give different gradients")

    def _differ(self, found: float, wanted: float) -> bool:
        if not abs(found) < _HUGE and not abs(wanted) < _HUGE:
            return False
        absolute, relative = _ABSOLUTE, _RELATIVE
        if self.solves_equations:
            absolute, relative = _ABSOLUTE_IF_SOLVED, _RELATIVE_IF_SOLVED
        return not abs(found - wanted) <= absolute + relative * min(abs(found), abs(wanted))


def _in_time(trials: Sequence[Trial]) -> Iterator[tuple[Trial, Iterator[Floats]]]:
    """Each trial gets its first point, and further ones for its share of the time."""

    def points(trial: Trial) -> Iterator[Floats]:
        deadline = time.monotonic() + _MOST_SECONDS / len(trials)
        for point in (*trial.likely, *trial.unlikely):
            yield point
            if time.monotonic() > deadline:
                return

    end = time.monotonic() + 2 * _MOST_SECONDS
    for trial in trials:
        # Several large models are not held at once.
        binding = trial.binding.afresh() if len(trials) > 1 else trial.binding
        yield replace(trial, binding=binding), points(trial)
        if time.monotonic() > end:
            return


def _interpreted(binding: Binding, point: Floats) -> tuple[float, str]:
    """The log density, and the same in words."""
    parameters = binding.of_file(PARAMETERS)
    values = services.constrain(parameters, point).tolist()
    data = json.dumps({COUNT: len(values), VALUES: values, JACOBIAN: _density(parameters, point)})
    if binding.data != "{}":
        data = f"{binding.data[:-1]}, {data[1:]}"
    if DENSITY not in binding.forms:
        raise _UncheckedError("it calls a function that only a model block may call")
    try:
        reference = SwitchedModel(binding.forms[DENSITY], data, binding.seed)
    except RuntimeError as error:
        reason = str(error).removeprefix("stanli prepare_data: ")
        if reason != str(error) and reason.startswith(("unsupported", "unknown")):
            raise _UncheckedError(reason) from None
        return -np.inf, f"rejects the point ({reason:.200})"
    density = float(services.fixed_param(reference, 1).values[0, 0])
    return density, f"gives {density:.8g}"


def _density(model: SwitchedModel, point: Floats) -> float:
    return float(services.log_densities(model, point[None])[0])


def _require_same_row(
    compiled: SwitchedModel, interpreted: SwitchedModel, point: Floats, seed: int
) -> None:
    def row(model: SwitchedModel, at: Floats) -> Floats:
        return np.asarray(services.fixed_param(model, seed, at if len(at) else None).values[0])

    names = services.columns(compiled)
    if names != services.columns(interpreted):
        raise DisagreementError("Its compiled code and its interpreter give different variables")
    found, wanted = row(compiled, point), row(interpreted, point)
    close = np.isclose(found, wanted, rtol=_RELATIVE_FOR_ARRAYS, atol=1e-9, equal_nan=True)
    if not close.all() and not _is_rounding(
        lambda near: row(interpreted, near)[~close], point, found[~close]
    ):
        first = int(close.argmin())
        raise DisagreementError(
            f"With the same seed, its compiled code gives {names[first]} = {found[first]:.8g}, "
            f"and its interpreter gives {wanted[first]:.8g}"
        )


def _arrays_differ(found: Floats, wanted: Floats) -> bool:
    if not (np.isfinite(found).all() and np.isfinite(wanted).all()):
        return False
    largest = np.abs(wanted).max(initial=0)
    return bool(np.abs(found - wanted).max(initial=0) > _ABSOLUTE + _RELATIVE_FOR_ARRAYS * largest)


def _is_rounding(
    evaluate: Callable[[Floats], Floats | float], point: Floats, found: Floats | float
) -> bool:
    """As where a matrix is nearly singular, or the point lies on the edge of a branch."""
    rng, wanted = np.random.default_rng(0), np.asarray(evaluate(point))
    nudges = _NUDGE * (1 + np.abs(point)) * rng.normal(size=(_NUDGES, len(point)))
    nearby = np.array([evaluate(point + nudge) for nudge in nudges])
    with np.errstate(invalid="ignore"):
        gap, moved = np.abs(found - wanted).max(), np.abs(nearby - wanted).max()
    flips = (np.isfinite(nearby) != np.isfinite(wanted)).any()
    return bool(flips or moved >= _SHARE * gap)


def _shown(parameters: SwitchedModel, point: Floats) -> str:
    values = zip(parameters.constrained_names, services.constrain(parameters, point), strict=True)
    shown = [f"{name} = {value:.4g}" for name, value in values]
    if len(shown) > _MOST_SHOWN:
        shown = [*shown[:_MOST_SHOWN], "..."]
    return ", ".join(shown)
