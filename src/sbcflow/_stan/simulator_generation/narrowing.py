"""Bounds such as `upper=min(y)`, in the model of old and new data.

One that marks the edge of the likelihood must follow the new data too, or the sampler meets a wall
that the model does not have. One that is part of the prior must not. Only the density tells which.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from sbcflow._cache.values import decode
from sbcflow._errors import listing
from sbcflow._protocol import Observe
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation import bounds, check
from sbcflow._stan.simulator_generation.bounds import LOWER, UPPER
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.terms import as_terms
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.variants import likelihood_of, with_new_data
from sbcflow._types import Values

_SEEDS_PER_POINT, _MOST_SEEDS = 5, 1000
_EXTREMES = {UPPER: "min", LOWER: "max"}


def narrowed(
    model: Model, of_both: t.Tree, new: dict[str, str], observe: Observe, trials: TrialPrograms
) -> tuple[t.Tree, list[str]]:
    """The model of old and new data, and a note on the bounds that stay.

    `observe` gives the outcomes under `new` names.
    """
    if not (stay := _of_outcomes(model, new)):
        return of_both, []
    points = check.parameters_of(model.program, trials)
    data_sets = _data_sets(model, new, observe, trials)
    densities = trials.densities(of_both, data_sets, points)
    for name, side, bound in _candidates(model, new):
        candidate = _with_bound(of_both, name, side, bound)
        within = trials.densities(candidate, data_sets, points)
        cut = np.isnan(within) & ~np.isnan(densities)
        if cut.any() and (densities[cut] == -np.inf).all():
            of_both, densities = candidate, within
            stay.remove((name, side))
    if not stay:
        return of_both, []
    note = f"The bounds of {listing(dict(stay))} see only the real data."
    if (densities == -np.inf).any():
        note += (
            " New data rule out values within them, so divergences and failed fits may not be the "
            "sampler's fault."
        )
    return of_both, [note]


def require_stated_edges(
    model: Model, of_both: t.Tree, new: dict[str, str], observe: Observe, trials: TrialPrograms
) -> None:
    """A bound that a user's `observe` never breaks is likelihood, which `of_both` must have."""
    points = check.parameters_of(model.program, trials)
    truths = list(zip(trials.points(model.program), points, strict=True))
    for name, side in _of_outcomes(model, new):
        if side not in _EXTREMES:
            continue
        declaration, data_sets = model.parameters[name], _data_sets(model, new, observe, trials)
        test = likelihood_of(model.body) + bounds.rejections(declaration, side, model)
        bound = with_new_data(model, as_terms(test), new)
        is_beyond = np.isneginf(trials.densities(bound, data_sets, points))
        if not np.isfinite(trials.densities(of_both, data_sets, points))[is_beyond].any():
            continue
        own = (
            trials.densities(bound, [_drawn(observe(truth, seed), new)], [point])
            for seed, (truth, point) in zip(range(_MOST_SEEDS), cycle(truths))
        )
        if not any(np.isneginf(each).any() for each in own):
            raise Refusal(
                declaration.at,
                f"`observe` always keeps to the {side} bound of '{name}', but no term rules out "
                "new data that break it",
                "If the likelihood ends there, use a distribution that does, or T[ , ]. If the "
                "bound is part of the prior, pass it as data.",
            )


def _of_outcomes(model: Model, new: dict[str, str]) -> list[tuple[str, str]]:
    """The parameters' constraints that read one."""
    tainted = flow.downstream(model.graph, new)
    return [
        (name, constraint.key)
        for name, each in model.parameters.items()
        for constraint in each.type.constraints
        if tainted & t.names_in(constraint.value)
    ]


def _data_sets(
    model: Model, new: dict[str, str], observe: Observe, trials: TrialPrograms
) -> list[Values]:
    truths = trials.points(model.program) * _SEEDS_PER_POINT
    return [_drawn(observe(truth, seed), new) for seed, truth in enumerate(truths)]


def _drawn(values: Values, new: dict[str, str]) -> Values:
    return {name: decode(value) for name, value in values.items() if name in new.values()}


def _candidates(model: Model, new: dict[str, str]) -> Iterator[tuple[str, str, t.Expression]]:
    """Each bound that is an outcome's extreme, as the extreme of old and new."""
    for name in model.parameters:
        for side, extreme in _EXTREMES.items():
            stated = bound = model.parameters[name].type.bound(side)
            if isinstance(stated, t.Name):
                writers = (w for w, _ in flow.leaves(model.before) if stated.name in flow.writes(w))
                values = [
                    w.value for w in writers if isinstance(w, t.Declare | t.Assign) and w.value
                ]
                bound = values[0] if len(values) == 1 else None
            match bound:
                case t.Call(function, (t.Name(outcome),)) if function == extreme and outcome in new:
                    assert stated
                    yield name, side, t.Call(f"f{extreme}", (stated, t.rename(bound, new)))


def _with_bound(program: t.Tree, name: str, side: str, bound: t.Expression) -> t.Tree:
    stated = t.declared(program.parameters)[name]
    constraints = tuple(
        replace(each, value=bound) if each.key == side else each for each in stated.type.constraints
    )
    changed = replace(stated, type=replace(stated.type, constraints=constraints))
    return replace(program, parameters=t.substitute(program.parameters, {stated: changed}))
