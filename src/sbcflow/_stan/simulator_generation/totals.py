"""Adds up an outcome's probabilities, where the model's own statements give them."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sbcflow._errors import InputError
from sbcflow._protocol import FitError
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation import check, instruments
from sbcflow._stan.simulator_generation.findings import ModelFinding
from sbcflow._stan.simulator_generation.nodes import Recipe, draws_in, is_rejection
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.simulators import Simulator
from sbcflow._stan.simulator_generation.terms import is_factor
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._types import Values

_TOLERANCE, _PRIOR_DRAWS = 1e-4, 20


def wrong_totals(simulator: Simulator, trials: TrialPrograms) -> Iterator[ModelFinding]:
    reading = simulator.reading
    recipes = [
        draw
        for draw in draws_in(*reading.body)
        if isinstance(draw, Recipe)
        and draw.writes() & reading.tainted
        and instruments.totals_in(draw)
    ]
    if not recipes or _may_be_normalised_elsewhere(simulator):
        return
    runs = _measured(simulator, trials)
    for recipe in recipes:
        name = instruments.range_of_totals(recipe.at)
        totals = np.ravel([run[name] for run in runs if name in run])
        totals = totals[np.isfinite(totals)]
        if (np.abs(totals - 1) > _TOLERANCE).any():
            outcome = recipe.shown_name(reading.model.scope)
            yield _finding(recipe.at, outcome, totals.min(), totals.max())


def _may_be_normalised_elsewhere(simulator: Simulator) -> bool:
    """By any term but a prior, or the constant of a truncated prior."""
    model = simulator.reading.model
    for leaf, _ in flow.leaves(simulator.reading.body):
        if is_factor(leaf) and not is_rejection(leaf) and not model.is_prior(leaf):
            is_tail = any(call.function.endswith("cdf") for call in t.find(t.Call, leaf))
            if model.varies(leaf) or not is_tail:
                return True
    return False


def _measured(simulator: Simulator, trials: TrialPrograms) -> list[Values]:
    """What the program that adds them up gives, at several values of the parameters."""
    program, runs = simulator.program(instruments.with_totals), []
    with suppress(InputError, Refusal):
        if simulator.reading.posterior:
            observer = trials.observer(program)
            points = check.parameters_of(simulator.reading.model.program, trials)
            for seed, point in enumerate(points):
                with suppress(FitError):
                    runs.append(observer.observe(trials.data, point, seed))
        else:
            drawing = trials.simulator(program)
            for seed in range(_PRIOR_DRAWS):
                with suppress(FitError):
                    runs.append(drawing.simulate(simulator.given(trials.data), seed))
    return runs


def _finding(at: t.Place | None, outcome: str, least: float, most: float) -> ModelFinding:
    digits = 3 if max(most - 1, 1 - least) > 0.02 else 5
    if most - least <= _TOLERANCE * most:
        amount = f"{most:.{digits}g}, not to 1"
        effect = " A factor that is the same for all parameters leaves the posterior as it is."
    else:
        amount = f"between {least:.{digits}g} and {most:.{digits}g}, not to 1, at the values tried"
        effect = ""
    cause = "A weight may be missing, such as the log1m(theta) of one branch or component."
    if most < 1 + _TOLERANCE:
        cause = "A normaliser may be missing, or a weight may be wrong."
    return ModelFinding(
        at,
        f"the probabilities of {outcome} on {{line}} do not sum to one",
        f"the probabilities of {outcome} sum to {amount}. {cause}{effect}",
    )
