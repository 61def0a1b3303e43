"""Bounds such as `upper=min(y)`, in the model of old and new data.

One that marks the edge of the likelihood must follow the new data too, or the sampler meets a wall
that the model does not have. One that is part of the prior must not. Only the density tells which.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sbcflow._engines.stan.derivation import check
from sbcflow._engines.stan.derivation.bench import Bench
from sbcflow._engines.stan.derivation.bounds import LOWER, UPPER
from sbcflow._engines.stan.derivation.model import Model
from sbcflow._engines.stan.language import flow
from sbcflow._engines.stan.language import tree as t
from sbcflow._errors import listing
from sbcflow._protocol import Observe, RuledOut
from sbcflow._store.values import decode
from sbcflow._types import Floats, Values

_SEEDS_PER_POINT = 5
_EXTREMES = {UPPER: "min", LOWER: "max"}


def narrowed(
    model: Model, twin: t.Tree, new: dict[str, str], observe: Observe, bench: Bench
) -> tuple[t.Tree, list[str]]:
    """The twin, and a note on those that stay. `observe` gives the outcomes under `new` names."""
    tainted = flow.downstream(model.graph, new)
    stay = [
        (name, constraint.key)
        for name, each in model.parameters.items()
        for constraint in each.type.constraints
        if tainted & t.names_in(constraint.value)
    ]
    if not stay:
        return twin, []
    points = check.parameters_of(model.program, bench)
    data_sets = [
        {
            name: decode(value)
            for name, value in observe(truth, seed).items()
            if name in new.values()
        }
        for seed, truth in enumerate(bench.points(model.program) * _SEEDS_PER_POINT)
    ]
    densities = _densities(twin, data_sets, points, bench)
    for name, side, bound in _candidates(model, new):
        candidate = _with_bound(twin, name, side, bound)
        within = _densities(candidate, data_sets, points, bench)
        if (cut := np.isnan(within) & ~np.isnan(densities)).any() and (
            densities[cut] == -np.inf
        ).all():
            twin, densities = candidate, within
            stay.remove((name, side))
    note = f"The bounds of {listing(dict(stay))} see only the real data."
    if (densities == -np.inf).any():
        note += (
            " New data rule out values within them, so divergences and failed fits may not be the "
            "sampler's fault."
        )
    return twin, [note] * bool(stay)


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


def _densities(twin: t.Tree, data_sets: list[Values], points: list[Values], bench: Bench) -> Floats:
    """For each data set and point; NaN outside the declared bounds."""
    found, target = np.full((len(data_sets), len(points)), np.nan), bench.target(twin)
    for row, data in zip(found, data_sets, strict=True):
        with target.given(bench.data | data, 1) as posterior:
            for index, point in enumerate(points):
                with suppress(RuledOut):
                    row[index] = np.nan_to_num(
                        posterior.locate(point).density, nan=-np.inf, neginf=-np.inf
                    )
    return found
