"""Finds out where in a PyMC model the data of a hand-written simulator go."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from sbcflow._cache.values import is_masked
from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Binding, Signature, differing, signature_of
from sbcflow._engines.pymc.building import Described, build
from sbcflow._engines.pymc.forward import real_values
from sbcflow._engines.pymc.graphs import constants
from sbcflow._errors import InputError, listing
from sbcflow._protocol import FitError, MissingData, Offer
from sbcflow._types import Array, Values

_MOST_BUILDS = 3


def find_binding(source: ModelSource, fixed: Values, offer: Offer) -> tuple[Described, Binding]:
    """The model is built from several simulations, which may change only what can be swapped."""
    arguments = source.wanted(offer, fixed)
    while True:
        try:
            data_sets = _data_for_builds(source, offer, arguments)
            builds = [(build(source, fixed | data), data) for data in data_sets]
            break
        except MissingData as error:
            if error.name not in offer.names or error.name in arguments:
                raise
            arguments.append(error.name)
    model = builds[0][0].model
    places = _places(builds, arguments, offer)
    outcomes = {own: name for own, name in places.items() if model[own] in model.basic_RVs}
    containers = {own: name for own, name in places.items() if own not in outcomes}
    # As if the container itself were set, since the model may read it elsewhere too.
    for own, name in outcomes.items():
        behind = set(ancestors([model.rvs_to_values[model[own]]])) & set(model.data_vars)
        if behind:
            real = real_values(model, [model[own]])[0]
            containers |= {d.name: name for d in behind if np.array_equal(d.get_value(), real)}
    binding = Binding(arguments, outcomes, {}, containers)
    _require_used(source, model, binding, offer)
    for built, _ in builds[1:]:
        if changed := differing(signature(model, binding), signature(built.model, binding)):
            raise _changing_constants_error(source, built, changed, arguments)
    return builds[0][0], binding


def signature(model: Any, binding: Binding) -> Signature:
    """Of all but what a simulator's values replace."""
    ends = {*model.basic_RVs, *(model[own] for own in binding.containers)}
    named = [*model.basic_RVs, *model.deterministics, *model.potentials]
    parts = {each.name: signature_of(constants(each, ends)) for each in named}
    # A derived simulator leaves the real values in place, for all the processes to agree on.
    for rv in model.observed_RVs:
        if binding.outcomes.get(rv.name) not in binding.arguments:
            parts[rv.name] += signature_of(constants(model.rvs_to_values[rv], ends))
    return parts


def as_input(name: str, value: Any, current: Array) -> Array:
    """In the type and shape that were compiled."""
    array = np.asarray(value.astype(float).filled(np.nan) if is_masked(value) else value)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise FitError(f"the simulated '{name}' has missing values, or is not an array of numbers")
    if array.shape != current.shape and array.squeeze().shape != current.squeeze().shape:
        raise FitError(
            f"the simulated '{name}' has the shape {array.shape}, but the model was compiled for "
            f"{current.shape}"
        )
    converted = array.astype(current.dtype).reshape(current.shape)
    if current.dtype.kind != "f" and not np.array_equal(converted.ravel(), array.ravel()):
        raise FitError(
            f"the model's distribution or pm.Data takes only whole numbers for '{name}', but the "
            "simulator gives others"
        )
    return converted


def _data_for_builds(source: ModelSource, offer: Offer, arguments: Sequence[str]) -> list[Values]:
    """As few as show each argument with two values."""
    first, *others = (
        {n: give(arguments)[n] for n in arguments} for give in (offer.data, *offer.others)
    )
    chosen, same = [first], set(arguments)
    for other in others:
        for name in arguments:
            if np.shape(other[name]) != np.shape(first[name]):
                raise source.refusal(
                    f"the size of the simulated '{name}' varies, but a PyMC model is compiled for "
                    "one size. Keep it fixed, or write the fit as a function."
                )
        changed = {name for name in same if not np.array_equal(other[name], first[name])}
        if changed or (same != set(arguments) and len(chosen) < _MOST_BUILDS):
            chosen.append(other)
        same -= changed
    return chosen


def _places(
    builds: list[tuple[Described, Values]], arguments: Sequence[str], offer: Offer
) -> dict[str, str]:
    """An argument goes wherever its value turns up in every build, and any other by its name."""

    def held(model: Any) -> dict[str, Array]:
        real = zip(model.observed_RVs, real_values(model, model.observed_RVs), strict=True)
        containers = (each for each in model.data_vars if hasattr(each, "get_value"))
        return {rv.name: v for rv, v in real} | {d.name: d.get_value() for d in containers}

    each = [(held(built.model), data) for built, data in builds]
    holders, model = list(each[0][0]), builds[0][0].model
    fillable = holders + [rv.name for rv in model.free_RVs if rv.name in offer.stated]
    places = {n: n for n in offer.stated or offer.names if n in fillable and n not in arguments}
    for own in holders:
        for name in sorted(arguments, key=lambda name: name != own):
            if all(np.array_equal(np.ravel(v.get(own, ())), np.ravel(d[name])) for v, d in each):
                places.setdefault(own, name)
    return places


def _require_used(source: ModelSource, model: Any, binding: Binding, offer: Offer) -> None:
    filled = {model[own] for own in binding.containers}
    for rv in model.observed_RVs:
        if rv.name in binding.outcomes or filled & set(ancestors([model.rvs_to_values[rv]])):
            continue
        whole = rv.name.removesuffix("_observed")
        if f"{whole}_unobserved" in model.named_vars:
            raise source.refusal(
                f"PyMC imputes the missing values of '{whole}'. Build the model with fixed data "
                f"that lack them, and simulate '{rv.name}' and '{whole}_unobserved'."
            )
        if not offer.stated and not binding.arguments:
            raise source.refusal(
                f"it observes '{rv.name}', which is not among the simulated names "
                f"({listing(offer.names)}). Simulate it under that name."
            )
    placed = {*binding.outcomes.values(), *binding.containers.values()}
    for name in [*binding.arguments, *offer.stated]:
        if name not in placed:
            raise source.refusal(
                f"the simulated '{name}' is neither an observed value nor in a pm.Data, so it "
                "cannot be changed once the model is compiled. Put it unchanged in a pm.Data, and "
                "slice or transform that; or keep it fixed."
            )


def _changing_constants_error(
    source: ModelSource, built: Described, changed: list[str], arguments: Sequence[str]
) -> InputError:
    if built.bambi:
        return source.refusal(
            f"Bambi scales the priors of {listing(changed)} by the simulated {listing(arguments)}, "
            "so no simulator can match them. State those priors."
        )
    return source.refusal(
        f"the constants in {listing(changed)} change with the simulated {listing(arguments)}, or "
        "from one call to the next. Compute them from a pm.Data, so that they follow the data."
    )
