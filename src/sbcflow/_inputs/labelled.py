"""Matches the axes of xarray's and pandas's objects by their names and labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs.references import element_name
from sbcflow._types import Array

_REPLICATION = "replication"


class Axis(NamedTuple):
    name: Hashable | None = None
    labels: tuple[Hashable, ...] | None = None


@dataclass(frozen=True)
class Labelled:
    values: Array
    axes: tuple[Axis, ...]

    @classmethod
    def of(cls, original: Any, values: Array) -> "Labelled":
        """`values` are those of `original`, in its own order."""
        axes = [Axis()] * values.ndim
        if hasattr(original, "dims") and hasattr(original, "indexes"):
            axes = [_xarray_axis(original, place) for place in range(values.ndim)]
        elif hasattr(original, "iloc"):
            axes = [Axis(None, tuple(index)) for index in original.axes]
        return cls(values, tuple(axes))

    @property
    def names(self) -> list[Hashable | None]:
        return [axis.name for axis in self.axes]

    def moved(self, first: tuple[int, ...]) -> "Labelled":
        """With those axes first."""
        order = [*first, *(place for place in range(len(self.axes)) if place not in first)]
        return Labelled(self.values.transpose(order), tuple(self.axes[place] for place in order))


Variables = dict[str, Labelled]


def by_names(
    truths: Variables, draws: Variables, data: Variables
) -> tuple[Variables, Variables, Variables] | None:
    """With the replications first, then any draws. None unless names say which those are."""
    for name, truth in truths.items():
        if None in truth.names + draws[name].names or not {*truth.names} < {*draws[name].names}:
            _require_no_swap(name, truth, draws[name])
            return None
    first = next(iter(truths.values())).names
    shared = [dim for dim in first if all(dim in each.names for each in truths.values())]
    if not shared:
        return None
    replication = _REPLICATION if _REPLICATION in shared else shared[0]

    def leading(each: Labelled) -> Labelled:
        return each.moved((each.names.index(replication),)) if replication in each.names else each

    truths, ordered = {name: leading(truth) for name, truth in truths.items()}, {}
    for name, truth in truths.items():
        own = draws[name].names
        places = [own.index(dim) for dim in truth.names]
        others = [place for place in range(len(own)) if place not in places]
        ordered[name] = draws[name].moved((places[0], *others, *places[1:]))
    return truths, ordered, {name: leading(each) for name, each in data.items()}


def by_labels(truths: Variables, draws: Variables, data: Variables) -> None:
    """Puts each axis of these in the order of its first labels. Their axes must be in order."""
    parts = {"truths": truths, "draws": draws, "data": data}
    # The axes that must match, as their part, their variable and their place.
    groups: dict[Hashable, list[tuple[str, str, int]]] = {
        _REPLICATION: [(part, name, 0) for part, own in parts.items() for name in own]
    }
    for name, truth in truths.items():
        for place in range(1, len(truth.axes)):
            group = groups.setdefault(("axis", truth.axes[place].name or (name, place)), [])
            group += [("truths", name, place), ("draws", name, place + 1)]
    for name, each in data.items():
        for place, axis in list(enumerate(each.axes))[1:]:
            groups.get(("axis", axis.name), []).append(("data", name, place))
    for group in groups.values():
        _align(parts, group)


def labelled_names(truths: Variables) -> dict[str, str]:
    """For each element whose labels are more than its position: `z[1]` may be `z[south]`."""
    names = {}
    for variable, truth in truths.items():
        axes, shape = truth.axes[1:], truth.values.shape[1:]
        is_plain = [a.labels in (None, tuple(range(n))) for a, n in zip(axes, shape, strict=True)]
        for index in () if all(is_plain) else np.ndindex(shape):
            parts = (
                str(i + 1 if plain or not axis.labels else axis.labels[i])
                for i, axis, plain in zip(index, axes, is_plain, strict=True)
            )
            names[element_name(variable, index)] = f"{variable}[{','.join(parts)}]"
    return names


def _xarray_axis(array: Any, place: int) -> Axis:
    dim = array.dims[place]
    labels = tuple(array.indexes[dim]) if dim in array.indexes else None
    # That is what xarray calls an axis which was given no name.
    return Axis(None if dim == f"dim_{place}" else dim, labels)


def _require_no_swap(name: str, truth: Labelled, drawn: Labelled) -> None:
    """Axes that are matched by position must not be named in another order."""
    own, other = truth.names[::-1], drawn.names[::-1]
    for place, dim in enumerate(own[:-1]):
        if dim is not None and dim in other and other.index(dim) != place:
            raise InputError(
                f"The dimensions of '{name}' are ({listing(truth.names)}) in `truths`, but "
                f"({listing(drawn.names)}) in `draws`. Name them alike."
            )


def _align(parts: Mapping[str, Variables], group: list[tuple[str, str, int]]) -> None:
    labels = {each: parts[each[0]][each[1]].axes[each[2]].labels for each in group}
    known = {each: own for each, own in labels.items() if own is not None}
    if not known:
        return
    first, wanted = next(iter(known.items()))
    for (part, name, place), own in known.items():
        if list(map(repr, own)) == list(map(repr, wanted)) or own == wanted:
            continue
        axis = "replications" if place == 0 else "elements"
        pair = f"The {axis} of '{name}' in `{part}`, and those of '{first[1]}' in `{first[0]}`,"
        if set(own) != set(wanted) or len(set(own)) < len(own) or len(own) != len(wanted):
            raise InputError(
                f"{pair} have labels that cannot be matched: {listing(own, 4)} against "
                f"{listing(wanted, 4)}. Give both the same labels, each once. If they match by "
                "position, pass plain arrays."
            )
        if plain := next((each for each in group if each not in known), None):
            raise InputError(
                f"{pair} are in different orders, and '{plain[1]}' in `{plain[0]}` has no labels "
                "to say which it follows. Give it labels, or put all in one order."
            )
        positions, each = {label: i for i, label in enumerate(own)}, parts[part][name]
        order = [positions[label] for label in wanted]
        parts[part][name] = replace(each, values=each.values.take(order, axis=place))
