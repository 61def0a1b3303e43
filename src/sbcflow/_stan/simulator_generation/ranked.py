"""What a derived simulator ranks: the parameters, and what is computed from them alone."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from sbcflow._errors import EngineFaultError, InputError, listing
from sbcflow._protocol import FitError
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.check import values_of
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.variants import lifted, unconstrained
from sbcflow._types import Values

# A computed variable is ranked if it has no more elements than this, or than the parameters. One
# with a value for each row of the data says little, and costs much.
_LARGEST_RANKED = 100


def ranked_variables(
    model: Model, outcomes: Collection[str], point: Values, trials: TrialPrograms
) -> tuple[list[str], t.Body, list[str]]:
    """Their names, the generated quantities that compute some of them, and notes.

    `point` has values of the parameters, and of any outcomes that the data lack.
    """
    sizes = {name: np.size(point.get(name, ())) for name in (*model.parameters, *model.transformed)}
    most = max(_LARGEST_RANKED, sum(sizes[name] for name in model.parameters))
    generated, body, notes = _generated(model, outcomes, point, most, trials)
    return [name for name, size in sizes.items() if size <= most] + generated, body, notes


def _generated(
    model: Model, outcomes: Collection[str], point: Values, largest: int, trials: TrialPrograms
) -> tuple[list[str], t.Body, list[str]]:
    if not (names := _of_the_parameters(model, outcomes)):
        return [], (), []
    program = replace(lifted(model, outcomes), generated_quantities=_computing(model, names))
    truth = values_of(point, model.parameters)
    data = trials.data | {name: point[name] for name in model.missing if name in point}
    try:
        values = trials.observer(program).observe(data, truth, 1)
    except (FitError, InputError, EngineFaultError, Refusal):
        return [], (), [f"The engine could not compute {listing(names)}, which are not ranked."]
    sizes = {name: np.size(values.get(name, ())) for name in names}
    names = [n for n in names if 0 < sizes[n] <= largest and not np.isnan(values[n]).any()]
    return names, _computing(model, names), []


def _computing(model: Model, names: Collection[str]) -> t.Body:
    return unconstrained(flow.computing(model.generated, names))


def _of_the_parameters(model: Model, outcomes: Collection[str]) -> list[str]:
    """Not those that are random, or that read an outcome."""
    body, random = model.generated, set[str]()
    for each in t.find(t.Statement, *body):
        if isinstance(each, t.While | t.For) and t.find(t.Jump, each):
            # A draw may decide whether the loop skips the rest of its body.
            is_random = flow.draws_in(each)
        elif isinstance(each, t.If | t.While | t.For):
            is_random = flow.draws_in(each.over if isinstance(each, t.For) else each.condition)
        else:
            is_random = [] if isinstance(each, t.Block) else flow.draws_in(each)
        if is_random:
            random |= flow.written(each)
    graph = flow.graph_of(body)
    left_out = flow.downstream(graph, random | flow.downstream(model.graph, outcomes))
    varying = flow.downstream(graph, {*model.parameters, *model.transformed})
    return [
        name
        for name, each in t.declared(body).items()
        if name in varying - left_out and not each.type.base.startswith(("tuple", "complex"))
    ]
