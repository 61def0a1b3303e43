"""Truths and draws that were made elsewhere, with the replications on the first axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError, listing, suggest
from sbcflow._inputs.arrays import Arrays, read_arrays, repeated_rows, shapes_in
from sbcflow._inputs.labelled import (
    Axis,
    Labelled,
    Variables,
    by_labels,
    by_names,
    in_order_of,
    labelled_names,
    require_replications_first,
)
from sbcflow._inputs.references import MOST_NAMED_ELEMENTS

# Of the axes of the replications and of the draws.
Places = tuple[int, int]
_USUAL = (0, 1)
_AXES = {"replication,draw": _USUAL, "draw,replication": (1, 0)}
_WITH_CHAINS = ("replication", "chain", "draw")
# Without `axes`, the most that an axis may have to be taken for that of the chains.
_MOST_CHAINS = 64
_OTHER_PLACES = ((1, 0), (0, -1), (-1, 0), (-2, -1), (-1, -2))
_PARTS = ("truths", "draws", "data")
_UNNAMED = "theta"


@dataclass(frozen=True)
class Replications:
    # (N, ...), (N, L, ...) and (N, ...)
    truths: Arrays
    draws: Arrays
    data: Arrays
    warnings: list[str]
    # By quantity, its name with any labels of its coordinates.
    labels: dict[str, str]
    # Those that are end to end in each fit's draws; 0 if they have no axis for chains.
    chains: int
    # Of each of the truths.
    axes: dict[str, tuple[Axis, ...]]

    @property
    def size(self) -> tuple[int, ...]:
        """N and L."""
        return next(iter(self.draws.values())).shape[:2]


def holds_draws(path: Path) -> bool:
    if path.suffix.lower() != ".npz" or not path.is_file():
        return False
    shapes = shapes_in(path)
    parts = {name.partition("/")[0] for name in shapes}
    return "truths" in parts or any(len(shape) > 2 for shape in shapes.values())


def read_draws(path: Path, axes: str | None) -> Replications:
    arrays, parts = read_arrays(path), {}
    for part in _PARTS:
        own = {n.partition("/")[2]: a for n, a in arrays.items() if n.startswith(f"{part}/")}
        parts[part] = arrays.get(part, own or None)
    others = [name for name in arrays if name.partition("/")[0] not in (*_PARTS, "names")]
    if others or parts["truths"] is None or parts["draws"] is None:
        raise InputError(
            f"{path} holds {listing(arrays)}. It must hold `truths` and `draws`, and may hold "
            "`data` and `names`; several variables go under names such as `truths/mu`."
        )
    names = list(map(str, np.ravel(arrays["names"]).astype(str))) if "names" in arrays else None
    try:
        return arranged(parts["truths"], parts["draws"], parts["data"], names, axes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def arranged(
    truths: Any, draws: Any, data: Any, names: Sequence[str] | None, axes: str | None
) -> Replications:
    """Each is an array, one that is `Labelled`, or a mapping of either."""
    if isinstance(truths, Mapping) != isinstance(draws, Mapping):
        raise InputError(
            "`truths` and `draws` must both be arrays, or both be dicts of arrays. A DataFrame or "
            "a Dataset counts as a dict of its columns or variables."
        )
    true, drawn = _by_name(truths, "truths", _UNNAMED), _by_name(draws, "draws", _UNNAMED)
    given = {} if data is None else _by_name(data, "data", "data")
    if not (shared := [name for name in true if name in drawn]):
        raise InputError(
            f"`truths` has {listing(true)} and `draws` has {listing(drawn)}. Name them alike."
        )
    unmatched = [name for name in true | drawn if name not in shared]
    true = {name: true[name] for name in shared}
    drawn = {name: drawn[name] for name in shared}
    chains, stated = _join_chains(true, drawn, axes)
    named = by_names(true, drawn, given)
    if named == shared:
        stated = _USUAL
    # `axes` speaks of the others, so these follow them.
    drawn |= {name: drawn[name].moved(stated or _USUAL) for name in named}
    places = _places(_values(true), _values(drawn), _values(given), stated)
    drawn = {name: each.moved(places) for name, each in drawn.items()}
    require_replications_first(drawn)
    if names is not None:
        names = [names] if isinstance(names, str) else list(map(str, names))
        true = {name: in_order_of(names, each) for name, each in true.items()}
        drawn = {name: in_order_of(names, each) for name, each in drawn.items()}
    by_labels(true, drawn, given)
    small = {n: each for n, each in given.items() if each.values[0].size <= MOST_NAMED_ELEMENTS}
    labels = labelled_names(small | (true if names is None else {}))
    true_values, drawn_values, data_values = _values(true), _values(drawn), _values(given)
    if names is not None:
        is_named = isinstance(truths, Mapping)
        true_values, drawn_values = _split(true_values, drawn_values, names, is_named)
    for name in data_values:
        if name in true_values:
            raise InputError(
                f"'{name}' is in both `data` and `truths`. Give only what the fit saw."
            )
    if repeats := repeated_rows([*true_values.values(), *data_values.values()]):
        raise InputError(repeats)
    warnings = []
    if unmatched:
        warnings.append(f"Not in both `truths` and `draws`, so not checked: {listing(unmatched)}.")
    own_axes = {name: each.axes for name, each in true.items()}
    return Replications(true_values, drawn_values, data_values, warnings, labels, chains, own_axes)


def _values(variables: Variables) -> Arrays:
    return {name: each.values for name, each in variables.items()}


def _by_name(values: Any, part: str, default: str) -> Variables:
    found = {}
    for name, each in (values if isinstance(values, Mapping) else {default: values}).items():
        found[str(name)] = each if isinstance(each, Labelled) else Labelled.of(None, each)
        array = found[str(name)].values
        if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
            raise InputError(
                f"`{part}` must hold real numbers, with a row for each replication, but '{name}' "
                f"is of the type {array.dtype} and the shape {array.shape}."
            )
    return found


def _join_chains(
    truths: Variables, draws: Variables, axes: str | None
) -> tuple[int, Places | None]:
    """Of the draws whose axes have no names. Returns their number, and the places of the rest."""
    words = tuple(axes.replace(" ", "").split(",")) if axes else ()
    if words and ",".join(words) not in _AXES and sorted(words) != sorted(_WITH_CHAINS):
        choices = [*_AXES, *map(",".join, permutations(_WITH_CHAINS))]
        raise InputError(f"`axes` cannot be '{axes}'. {suggest(axes, choices)}")
    named = {
        name: each.values.shape[each.names.index("chain")]
        for name, each in draws.items()
        if {"chain", "draw"} <= set(each.names) and "chain" not in truths[name].names
    }
    plain = [name for name in draws if name not in named]
    if not words and plain and all(_has_chains(truths[name], draws[name]) for name in plain):
        words = _WITH_CHAINS
    if len(words) < 3:
        chains = 0 if plain else max(named.values(), default=0)
        return chains, _AXES.get(",".join(words))
    counts = set(named.values())
    for name in plain:
        if draws[name].values.ndim < 3:
            raise InputError(f"`axes` names three axes, but the draws of '{name}' have fewer.")
        each = draws[name].moved(tuple(map(words.index, _WITH_CHAINS)))
        count, chains, _, *shape = each.values.shape
        joined = each.values.reshape(count, -1, *shape)
        draws[name] = Labelled(joined, (each.axes[0], Axis(), *each.axes[3:]))
        counts.add(chains)
    if len(counts) > 1:
        raise InputError("The variables of `draws` differ in their number of chains. Check `axes`.")
    return counts.pop(), _USUAL


def _has_chains(truth: Labelled, drawn: Labelled) -> bool:
    """Whether they can only be (N, chains, draws, ...)."""
    own, shape = truth.values.shape, drawn.values.shape
    if len(shape) != len(own) + 2 or (shape[0], *shape[3:]) != own:
        return False
    return bool(shape[1] <= min(_MOST_CHAINS, shape[2] / 5) and shape[1] != own[0])


def _places(truths: Arrays, draws: Arrays, data: Arrays, stated: Places | None) -> Places:
    places = stated or _USUAL
    several = len(truths) > 1
    shapes = "; ".join(
        (f"{name}: " if several else "") + f"truths {truth.shape}, draws {draws[name].shape}"
        for name, truth in truths.items()
    )
    usual = _reading(truths, draws, places)
    if not usual:
        message = (
            f"The shapes do not match ({shapes}). They must be (N, ...) and (N, L, ...). For "
            "draws of (N, chains, L, ...), set `axes` to replication,chain,draw."
        )
        if not stated and _reading(truths, draws, places[::-1]):
            message += " If the draws are (L, N, ...), set `axes` to draw,replication."
        raise InputError(message)
    count = len(next(iter(truths.values())))
    for name, array in data.items():
        if len(array) != count:
            raise InputError(
                f"`data` must have a row for each of the {count:,} replications, but '{name}' has "
                f"the shape {array.shape}. Leave out what is the same in all of them."
            )
    if stated:
        return stated
    others = (_reading(truths, draws, each) for each in _OTHER_PLACES)
    square = data and all(array.ndim > 1 and array.shape[-1] == count for array in data.values())
    if square or any(other and other != usual for other in others):
        if square:
            shapes += ", and square data"
        raise InputError(
            f"Two axes are equally long, so they could be read either way ({shapes}). If all are "
            "(N, ...) and (N, L, ...), set `axes` (--axes) to replication,draw; for draws of "
            "(L, N, ...), to draw,replication."
        )
    return places


def _reading(truths: Arrays, draws: Arrays, places: Places) -> list[tuple[int, ...]]:
    """The axes that these would be in each variable; empty unless all shapes fit them."""
    found, sizes = [], set()
    for name, truth in truths.items():
        drawn = draws[name]
        own = [place % drawn.ndim for place in places]
        if drawn.ndim != truth.ndim + 1 or own[0] == own[1]:
            return []
        moved = np.moveaxis(drawn, own, (0, 1)).shape
        if (moved[0], *moved[2:]) != truth.shape:
            return []
        found.append(tuple(own))
        sizes.add(moved[:2])
    return found if len(sizes) == 1 else []


def _split(
    truths: Arrays, draws: Arrays, names: Sequence[str], is_named: bool
) -> tuple[Arrays, Arrays]:
    truth, drawn = next(iter(truths.values())), next(iter(draws.values()))
    if truth.ndim == 1:
        truth, drawn = truth[:, None], drawn[..., None]
    if is_named or truth.shape[1:] != (len(names),) or len(set(names)) < len(names):
        raise InputError(
            "`names` is for plain arrays of the shape (N, P), and needs P different names."
        )
    return dict(zip(names, truth.T, strict=True)), {n: drawn[..., i] for i, n in enumerate(names)}
