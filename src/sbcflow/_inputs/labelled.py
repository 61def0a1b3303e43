"""Matches the axes of xarray's and pandas's objects by their names and labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sbcflow._errors import InputError, listing
from sbcflow._inputs.references import labelled_elements
from sbcflow._types import Array

_REPLICATION = "replication"
_OF_A_FIT = ("chain", "draw")
_NAME_THEM = f"Rename the dimension of the replications to '{_REPLICATION}' in all inputs."


class Axis(NamedTuple):
    name: Hashable | None = None
    labels: tuple[Hashable, ...] | None = None
    # The coordinate that gives the labels, where the axis has no index.
    coordinate: Hashable | None = None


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
# Of an axis: its part, such as `truths`, its variable, and its position.
_Place = tuple[str, str, int]


def by_names(truths: Variables, draws: Variables, data: Variables) -> list[str]:
    """Puts the replications first, then any draws, where names tell. Returns those variables."""
    named = []
    for name, truth in truths.items():
        draws[name] = _with_chains_joined(draws[name], truth)
        if None not in truth.names + draws[name].names and {*truth.names} < {*draws[name].names}:
            named.append(name)
        else:
            _require_no_swap(name, truth, draws[name])
    if not named:
        return []
    others = [*(draws[name] for name in named), *data.values()]
    replication = _replication([truths[name] for name in named], others)
    if replication is None:
        return []
    for part in (truths, data):
        for name, each in part.items():
            if replication in each.names:
                part[name] = each.moved((each.names.index(replication),))
    for name in named:
        own = draws[name].names
        places = [own.index(dim) for dim in truths[name].names]
        rest = [place for place in range(len(own)) if place not in places]
        draws[name] = draws[name].moved((places[0], *rest, *places[1:]))
    return named


def require_replications_first(draws: Variables) -> None:
    for name, each in draws.items():
        if each.names[0] in _OF_A_FIT:
            raise InputError(
                f"The dimension '{each.names[0]}' of '{name}' in `draws` would be read as the "
                f"replications. {_NAME_THEM}"
            )


def in_order_of(names: Sequence[str], each: Labelled) -> Labelled:
    """If the labels of its last axis are those names, in their order."""
    labels = list(map(str, each.axes[-1].labels or ()))
    if sorted(labels) != sorted(names) or len(set(names)) < len(names):
        return each
    values = each.values.take([labels.index(name) for name in names], axis=-1)
    return Labelled(values, (*each.axes[:-1], Axis(each.axes[-1].name, tuple(names))))


def by_labels(truths: Variables, draws: Variables, data: Variables) -> None:
    """Puts each axis of these in the order of its first labels. Their axes must be in order."""
    parts = {"truths": truths, "draws": draws, "data": data}
    # The axes that must match.
    groups: dict[Hashable, list[_Place]] = {
        _REPLICATION: [(part, name, 0) for part, own in parts.items() for name in own]
    }
    for name, truth in truths.items():
        for place in range(1, len(truth.axes)):
            group = groups.setdefault(("axis", truth.axes[place].name or (name, place)), [])
            group += [("truths", name, place), ("draws", name, place + 1)]
    for name, each in data.items():
        for place, axis in list(enumerate(each.axes))[1:]:
            if ("axis", axis.name) in groups:
                groups["axis", axis.name].append(("data", name, place))
    for group in groups.values():
        _align(parts, group)


def labelled_names(truths: Variables) -> dict[str, str]:
    """For each element whose labels are more than its position: `z[1]` may be `z[south]`."""
    names: dict[str, str] = {}
    for variable, truth in truths.items():
        axes = [axis.labels or () for axis in truth.axes[1:]]
        names |= labelled_elements(variable, truth.values.shape[1:], axes)
    return names


def _xarray_axis(array: Any, place: int) -> Axis:
    dim = array.dims[place]
    # That is what xarray calls an axis which was given no name.
    name = None if dim == f"dim_{place}" else dim
    if dim in array.indexes:
        return Axis(name, tuple(array.indexes[dim]))
    along = sorted((key for key, each in array.coords.items() if each.dims == (dim,)), key=str)
    return Axis(name, tuple(array[along[0]].values.tolist()), along[0]) if along else Axis(name)


def _with_chains_joined(drawn: Labelled, truth: Labelled) -> Labelled:
    if any(dim not in drawn.names or dim in truth.names for dim in _OF_A_FIT):
        return drawn
    drawn = drawn.moved(tuple(map(drawn.names.index, _OF_A_FIT)))
    values = drawn.values.reshape(-1, *drawn.values.shape[2:])
    joined = Labelled(values, (Axis("draw"), *drawn.axes[2:]))
    return joined.moved((1, 0)) if values.ndim > 1 else joined


def _replication(truths: list[Labelled], others: list[Labelled]) -> Hashable | None:
    """The name of their dimension."""
    shared = [dim for dim in truths[0].names if all(dim in each.names for each in truths)]
    if not shared:
        return None
    if _REPLICATION in shared:
        return _REPLICATION
    orders = ([dim for dim in each.names if dim in shared] for each in (*truths, *others))
    candidates = dict.fromkeys(order[0] for order in orders if order)
    if len(candidates) > 1:
        raise InputError(
            "The dimensions of the inputs are in different orders, so the replications "
            f"could be any of {listing(candidates)}. {_NAME_THEM}"
        )
    return shared[0]


def _require_no_swap(name: str, truth: Labelled, drawn: Labelled) -> None:
    """Axes that are matched by position must not be named in another order."""
    own, other = truth.names[::-1], drawn.names[::-1]
    for place, dim in enumerate(own[:-1]):
        if dim is not None and dim in other and other.index(dim) != place:
            raise InputError(
                f"The dimensions of '{name}' are ({listing(truth.names)}) in `truths`, but "
                f"({listing(drawn.names)}) in `draws`. Name them alike."
            )


def _comparable_labels(axes: Mapping[_Place, Axis]) -> dict[_Place, tuple[Hashable, ...]]:
    """A coordinate may be another's index, but two of different names say different things."""
    known = {each: axis.labels for each, axis in axes.items() if axis.labels is not None}
    indexes = [set(own) for each, own in known.items() if axes[each].coordinate is None]
    if indexes:
        return {each: own for each, own in known.items() if set(own) in indexes}
    coordinate = next((axes[each].coordinate for each in known if axes[each].coordinate), None)
    return {each: own for each, own in known.items() if axes[each].coordinate == coordinate}


def _align(parts: Mapping[str, Variables], group: list[_Place]) -> None:
    axes = {(part, name, place): parts[part][name].axes[place] for part, name, place in group}
    known = _comparable_labels(axes)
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
        own_axes = list(each.axes)
        own_axes[place] = own_axes[place]._replace(labels=wanted)
        parts[part][name] = Labelled(each.values.take(order, axis=place), tuple(own_axes))
