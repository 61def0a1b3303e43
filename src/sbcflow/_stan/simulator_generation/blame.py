"""Turns a failed check into a refusal, with the line that is most likely behind it."""

import re
from itertools import combinations

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.references import variable_of
from sbcflow._protocol import FitError
from sbcflow._stan.flat_priors import flat_parameters
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.shapes import Shape
from sbcflow._stan.simulator_generation.instruments import TOO_SLOW, UNDRAWN
from sbcflow._stan.simulator_generation.nodes import Random, Recipe, Site, draws_in
from sbcflow._stan.simulator_generation.real_data import never_used
from sbcflow._stan.simulator_generation.refusal import (
    OWN_DATA,
    OWN_TRUTHS,
    Improper,
    Incomplete,
    Overflowing,
    Refusal,
)
from sbcflow._stan.simulator_generation.retries import EXHAUSTED
from sbcflow._stan.simulator_generation.schedule import Step
from sbcflow._stan.simulator_generation.simulators import Simulator
from sbcflow._stan.simulator_generation.summaries import Summaries
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stats.rounding import extreme_values
from sbcflow._types import Values

_UNDRAWN = re.compile(rf"{UNDRAWN}(\w+(?:\[[\d,]+\])?);")
_PRIOR_DRAWS, _OFTEN = 200, 0.1
_UNSTRUCTURED = ("real", "vector", "row_vector", "matrix", "simplex")
_CAUSE = re.compile(r"\w+_(?:rng|l\w+f): [^!]*")


def refusal_of(simulator: Simulator, failure: str | None, trials: TrialPrograms) -> Refusal:
    """`failure` is the engine's message if the simulator failed, and None if it is wrong."""
    reading, model = simulator.reading, simulator.reading.model
    undrawn = _UNDRAWN.findall(failure or "")[-1:]
    if not reading.posterior and (improper := _improper(simulator, undrawn, trials.data)):
        return improper
    draws = draws_in(*reading.body)
    if undrawn:
        return _incomplete(simulator, undrawn[0])
    if failure and TOO_SLOW in failure:
        return Refusal(_suspect(simulator, draws).at, TOO_SLOW)
    if failure and EXHAUSTED in failure:
        at = model.program.parameters[0].at
        return Refusal(at, f"{EXHAUSTED} that the model declares", OWN_TRUTHS)
    is_plain = not any(step.order for step in simulator.steps)
    if is_plain and not reading.posterior and (vague := _vague_prior(simulator, trials)):
        return vague
    has_recipe = any(isinstance(draw, Recipe) for draw in draws)
    if failure and is_plain and not (has_recipe and "_rng" not in failure):
        causes = _CAUSE.findall(failure)
        cause = (causes[-1] if causes else failure).strip()
        sites = (draw for draw in draws if isinstance(draw, Site))
        at = next((site.at for site in sites if cause.startswith(f"{site.distribution}_")), None)
        if reading.posterior:
            return Overflowing(at, f"drawing new data fails ({cause:.200})")
        return Refusal(at, f"its priors give values too extreme to use ({cause:.200})", OWN_TRUTHS)
    return _suspect(simulator, draws)


def _incomplete(simulator: Simulator, element: str) -> Incomplete:
    reading, name = simulator.reading, variable_of(element)
    refusal = Incomplete(
        reading.place_of_draw(name), f"no statement gives {element} a distribution"
    )
    # In a mixture it may be only the chosen component that leaves it out.
    is_only_drawn = name not in flow.used(*reading.body) and not reading.has_recipe("mixture")
    if name in reading.outcomes and is_only_drawn:
        refusal.findings.append(never_used([element], name, reading))
    return refusal


def _vague_prior(simulator: Simulator, trials: TrialPrograms) -> Refusal | None:
    """The first parameter whose draws are often too extreme to compute with."""
    reading = simulator.reading
    for count, step in enumerate(simulator.steps, 1):
        if not (names := [name for name in step.names if name in reading.model.parameters]):
            continue
        try:
            drawing = trials.simulator(simulator.first_steps(count))
            draws = [drawing.simulate(simulator.given(trials.data), s) for s in range(_PRIOR_DRAWS)]
        except (FitError, InputError, Refusal):
            return None
        for name in names:
            values = [np.asarray(each.get(name, ()), np.float64) for each in draws]
            # A continuous value is 0 only where it has underflowed.
            is_free = reading.model.parameters[name].type.base in _UNSTRUCTURED
            zeros = [is_free and bool((value == 0).any()) for value in values]
            found = [extreme_values({name: value}) for value in values]
            share = np.mean([zero or bool(each) for zero, each in zip(zeros, found, strict=True)])
            if share < _OFTEN:
                continue
            worst = (
                0
                if any(zeros)
                else max((each[name] for each in found if each), key=_orders_of_magnitude)
            )
            what = "underflow" if abs(worst) < 1 else "overflow"
            reason = (
                f"the prior of {name} is so vague that computing with its draws will {what}: "
                f"about {share:.0%} of them are too extreme, such as {worst:.1g}"
            )
            return Refusal(reading.place_of_draw(name), reason, OWN_TRUTHS)
    return None


def _orders_of_magnitude(value: float) -> float:
    return abs(float(np.log10(abs(value))))


def _improper(simulator: Simulator, undrawn: list[str], data: Values) -> Improper | None:
    parameters = simulator.reading.model.parameters

    def is_flat(element: str) -> bool:
        if variable_of(element) not in parameters:
            return False
        stated = parameters[variable_of(element)].type
        is_bounded = stated.bound("lower") and stated.bound("upper")
        return not is_bounded and not Shape.of(stated).is_empty(data)

    names = list(filter(is_flat, flat_parameters(simulator.reading.model.program)))
    names = names or list(filter(is_flat, undrawn))
    return Improper(parameters[variable_of(names[0])].at, names) if names else None


def _suspect(simulator: Simulator, draws: list[Random]) -> Refusal:
    reading = simulator.reading
    for step in simulator.steps:
        if step.order:
            return _circular(simulator, step, draws)
    for draw in draws:
        if isinstance(draw, Recipe):
            return Refusal(draw.at, "sbcflow cannot read this part of the target as a distribution")
    for earlier, draw in combinations(draws, 2):
        if any(_overlap(one, other) for one in earlier.subjects for other in draw.subjects):
            reason = f"'{draw.shown_name(reading.model.scope)}' is given a distribution twice"
            return Refusal(draw.at, reason, _remedy(draw, simulator))
    suspects = [draw for draw in draws if draw.writes() & reading.tainted] or draws
    return Refusal(
        suspects[-1].at if suspects else None,
        "draws from its statements do not have the model's density, as when one value is used "
        "twice or a normaliser is wrong",
    )


def _circular(simulator: Simulator, step: Step, draws: list[Random]) -> Refusal:
    """Of a step whose variables are drawn from their own values."""
    reading, model = simulator.reading, simulator.reading.model
    own = [draw for draw in draws if draw.writes() & set(step.names)]
    names = sorted({model.scope.plain(name) for draw in own for name in draw.writes()})
    prior = next((draw for draw in own if draw.writes() & set(model.parameters)), None)
    if prior and len(names) > 1:
        return Refusal(prior.at, f"{' and '.join(names)} depend on each other", OWN_TRUTHS)
    name = own[-1].shown_name(model.scope)
    reason = f"'{name}' depends on its own values, in no order in which they can be drawn"
    if set(step.names) & set(model.missing):
        reason += ", unless the data hold its first ones"
    remedy = _remedy(own[-1], simulator)
    if summary := Summaries(model, reading.outcomes).behind(*own[-1].original):
        remedy = (
            f"If `{model.scope.shown(summary)}` is fixed by the real data, pass it as data. "
            "If not, write a simulator (--simulator)."
        )
    return Refusal(own[-1].at, reason, remedy)


def _overlap(one: t.Expression, other: t.Expression) -> bool:
    """Whether they are the same, or one is the whole variable that the other is a part of."""
    is_whole = isinstance(one, t.Name) or isinstance(other, t.Name)
    return one == other or (is_whole and t.root_of(one) == t.root_of(other))


def _remedy(draw: Random, simulator: Simulator) -> str:
    return OWN_DATA if draw.writes() & simulator.reading.tainted else OWN_TRUTHS
