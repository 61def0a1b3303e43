"""Starting points from the initial values of some of the parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import stanli

from sbcflow._engines.stan.columns import by_variable, positions
from sbcflow._engines.stan.data import to_json
from sbcflow._engines.stan.runs import initial_values, require_known
from sbcflow._engines.stanli import services
from sbcflow._protocol import FitError
from sbcflow._types import Floats, Values

# As in Stan.
RADIUS, _MOST_TRIES = 2.0, 100


def starts(model: stanli.Model, options: Mapping[str, Any], seed: int) -> Floats | None:
    """A row for each chain, on the unconstrained scale; None if no values are given."""
    given = [initial_values(options, chain) for chain in range(options.get("chains", 1))]
    if given[0] is None:
        return None
    return np.array([_start(model, each or {}, [seed, chain]) for chain, each in enumerate(given)])


def _start(model: stanli.Model, given: Values, seed: list[int]) -> Floats:
    """stanli wants every parameter, where CmdStan draws those that are left out."""
    require_known(given, positions(tuple(model.constrained_names)))
    rng = np.random.default_rng(seed)
    for _ in range(_MOST_TRIES):
        try:
            point = completed(model, given, rng)
            density, gradient = model.log_prob_grad(point)
        except (ValueError, RuntimeError) as error:
            cause = str(error)
            continue
        if np.isfinite(density) and np.isfinite(gradient).all():
            return np.asarray(point)
        cause = "the log density or its gradient is not finite there"
    raise FitError(
        f"Initialization from `inits` failed: {cause}. Give values within the bounds, also for "
        "any parameter whose bounds depend on them."
    )


def completed(model: stanli.Model, given: Values, rng: np.random.Generator) -> Floats:
    """On the unconstrained scale, with the parameters that are not given drawn as Stan would."""
    drawn = services.constrain(model, rng.uniform(-RADIUS, RADIUS, model.n_unconstrained))
    values = by_variable(model.constrained_names, drawn)
    return unconstrain(model, {name: given.get(name, value) for name, value in values.items()})


def unconstrain(model: stanli.Model, values: Values) -> Floats:
    return _unconstrained(model, values)[0]


def unconstrain_each(model: stanli.Model, draws: Values) -> list[Floats]:
    """Through one template of JSON, since `to_json` would take longer than a small fit."""
    _, empty = _unconstrained(model, {name: each[0] for name, each in draws.items()})
    fields, columns = [f'"{name}": []' for name in empty], []
    for name, each in draws.items():
        columns.append(each.reshape(len(each), -1, order="F"))
        slots = ", ".join(["%r"] * columns[-1].shape[1])
        fields.append(f'"{name}": {slots}' if each.ndim == 1 else f'"{name}": [{slots}]')
    template = "{" + ", ".join(fields) + "}"
    return [model.unconstrain(template % tuple(row)) for row in np.hstack(columns).tolist()]


def _unconstrained(model: stanli.Model, values: Values) -> tuple[Floats, Values]:
    """With the parameters of size zero, which stanli does not list, but asks for."""
    empty: Values = {}
    while True:
        try:
            return np.asarray(model.unconstrain(to_json(values | empty))), empty
        except ValueError as error:
            missing = re.search(r"no starting value for parameter (\w+)", str(error))
            known = {*values, *empty, *positions(tuple(model.constrained_names))}
            if not missing or missing[1] in known:
                raise
            empty[missing[1]] = []
