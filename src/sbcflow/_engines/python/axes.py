"""Which axes of a fit's plain arrays are chains and draws. The preflight settles it once."""

from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from sbcflow._engines.python.containers import Returned
from sbcflow._errors import InputError
from sbcflow._protocol import Draws, FitError, Statistics
from sbcflow._types import Array

Axes = Literal["draw", "chain, draw", "draw, chain"]
Shapes = Mapping[str, tuple[int, ...]]

_FEW_DRAWS, _MANY_DRAWS = 20, 200
_USE_CHAINS = "Put the draws on axis 0, or return sbcflow.Chains with (chains, draws, ...) arrays."


def find_axes(
    returned: Returned, shapes: Shapes, draws: int, again: Callable[[int], Returned], reference: str
) -> Axes:
    """`shapes` are the simulator's, and `again` calls the fit for another number of draws."""
    shared = {name: array for name, array in returned.plain.items() if name in shapes}
    leading = {a.shape[: a.ndim - len(shapes[name])] for name, a in shared.items()}
    trailing = all(a.shape[2:] == shapes[name] for name, a in shared.items())
    if len(leading) != 1 or not trailing:
        return "draw"
    pair = leading.pop()
    if len(pair) != 2 or pair[1] == 1:
        return "draw"
    name = next(iter(shared))
    other = _FEW_DRAWS if draws >= _MANY_DRAWS else 5 * _MANY_DRAWS
    sizes = {draws: pair, other: again(other).plain.get(name, shared[name]).shape[:2]}
    shorter, longer = sizes[min(sizes)], sizes[max(sizes)]
    grew = tuple(after > before for before, after in zip(shorter, longer, strict=False))
    if grew == (False, True):
        return "chain, draw"
    # A lone (draws, 3) is more likely a vector that the simulator lacks than three chains.
    if grew == (True, False) and (len(shared) > 1 or shapes[name] or shorter[0] < min(sizes)):
        return "draw, chain"
    raise InputError(
        f"{reference}: '{name}' has shape {shapes[name]} in the simulator but {shared[name].shape} "
        f"in the fit, with no telling which axis holds what. {_USE_CHAINS}"
    )


def as_draws(returned: Returned, axes: Axes, draws: int, reference: str) -> Draws:
    arrays = dict(returned.chains)
    for name, array in returned.plain.items():
        if axes == "draw":
            array = array[None]
        elif axes == "draw, chain" and array.ndim > 1:
            array = array.swapaxes(0, 1)
        arrays[name] = array
    sizes = {array.shape[:2] if array.ndim > 1 else (0, 0) for array in arrays.values()}
    if len(sizes) > 1 or np.prod(sizes.pop()) < draws:
        given = returned.chains | returned.plain
        shapes = ", ".join(f"{name.strip(chr(0))} {array.shape}" for name, array in given.items())
        raise FitError(
            f"{reference} was asked for {draws} draws but returned the shapes {shapes}. "
            + _USE_CHAINS
        )
    statistics = {ours: _per_draw(arrays.pop(name)) for ours, name in returned.statistics.items()}
    return Draws(
        arrays,
        statistics.pop("log_density", None),
        Statistics(**statistics),
        may_interleave=returned.flat or (axes == "draw" and bool(returned.plain)),
    )


def _per_draw(statistic: Array) -> Array:
    if statistic.ndim != 2:
        raise FitError("divergences and log densities need one value for each draw")
    return statistic.astype(np.float64)
