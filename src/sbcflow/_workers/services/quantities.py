"""From named arrays to the scalar quantities that are ranked, named as Stan names them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sbcflow._inputs.references import element_name, variable_of
from sbcflow._types import Array, Floats, Ints, Values

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """The chosen quantities of some variables, in a fixed order."""

    # Of the variables that they belong to.
    shapes: Shapes
    names: tuple[str, ...]
    # Their positions among the elements of those variables, and among those of all variables.
    chosen: Ints
    rows: Ints

    def flatten(self, values: Mapping[str, Array], leading: tuple[int, ...] = ()) -> Floats:
        """(quantities, *leading) from arrays of shape (*leading, *shape of the variable)."""
        count = math.prod(leading)
        parts = [np.asarray(values[name]).reshape(count, -1).T for name, _ in self.shapes]
        table = np.empty((sum(map(len, parts)), count))
        if parts:
            np.concatenate(parts, out=table)
        table = table if len(table) == len(self.names) else table[self.chosen]
        return table.reshape(len(self.names), *leading)

    def split(self, table: Floats) -> dict[str, Floats]:
        """The reverse, where every element is chosen: (draws, *shape) from (quantities, draws)."""
        ends = np.cumsum([math.prod(shape) for _, shape in self.shapes])
        parts = zip(self.shapes, np.split(table, ends[:-1]), strict=True)
        return {
            name: np.array(part.T, order="C").reshape(-1, *shape) for (name, shape), part in parts
        }


def shapes_of(values: Values, variables: Iterable[str]) -> Shapes:
    """A variable whose simulated size is zero has no quantities."""
    present = (name for name in variables if name in values and np.size(values[name]))
    return tuple((name, np.shape(values[name])) for name in present)


def conform(shapes: Shapes, draws: dict[str, Array]) -> str | None:
    """Gives each variable of `draws` the simulator's shape, or says why one cannot have it."""
    for name, shape in shapes:
        found = draws[name].shape[2:] if name in draws else None
        if found == shape:
            continue
        # Axes of length one, as of a scalar and a vector[1], leave no doubt about the order.
        if found is None or [n for n in found if n != 1] != [n for n in shape if n != 1]:
            shown = "nothing" if found is None else found
            return f"'{name}' has shape {shape} in the simulator but {shown} in the fit"
        draws[name] = draws[name].reshape(*draws[name].shape[:2], *shape)
    return None


def layout(shapes: Iterable[Sequence[Any]], selection: Sequence[str] | None = None) -> Layout:
    """`selection` holds variables and single elements; `shapes` may have been through JSON."""
    hashable = tuple((name, tuple(shape)) for name, shape in shapes)
    return _layout(hashable, None if selection is None else tuple(selection))


@lru_cache(maxsize=256)
def _layout(shapes: Shapes, selection: tuple[str, ...] | None) -> Layout:
    wanted = set(dict(shapes) if selection is None else selection)
    used = wanted | set(map(variable_of, wanted))
    elements, row = [], 0
    for name, shape in shapes:
        if name in used:
            for offset, index in enumerate(np.ndindex(shape)):
                element = element_name(name, index)
                elements.append((element, row + offset, name in wanted or element in wanted))
        row += math.prod(shape)
    chosen = [position for position, (_, _, is_wanted) in enumerate(elements) if is_wanted]
    return Layout(
        tuple((name, shape) for name, shape in shapes if name in used),
        tuple(elements[position][0] for position in chosen),
        np.array(chosen, np.int64),
        np.array([elements[position][1] for position in chosen], np.int64),
    )
