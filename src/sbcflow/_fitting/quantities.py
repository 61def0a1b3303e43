"""From named arrays to the scalar quantities that are ranked, named as Stan names them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sbcflow._types import Array, Floats, Ints, Values

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """The quantities of variables with these shapes, in a fixed order."""

    shapes: Shapes
    names: tuple[str, ...]
    # Positions of `names` among all elements of the variables.
    chosen: Ints

    def flatten(self, values: Mapping[str, Array], leading: tuple[int, ...] = ()) -> Floats:
        """(quantities, *leading) from arrays of shape (*leading, *shape of the variable)."""
        count = math.prod(leading)
        parts = [np.asarray(values[name]).reshape(count, -1).T for name, _ in self.shapes]
        table = np.concatenate(parts or [np.empty((0, count))], dtype=np.float64)
        return table[self.chosen].reshape(len(self.names), *leading)


def variable_of(quantity: str) -> str:
    return quantity.partition("[")[0]


def shapes_of(values: Values, variables: Iterable[str]) -> Shapes:
    """A variable whose simulated size is zero has no quantities."""
    present = (name for name in variables if name in values and np.size(values[name]))
    return tuple((name, np.shape(values[name])) for name in present)


def layout(shapes: Iterable[Sequence[object]], selection: Sequence[str]) -> Layout:
    """`selection` holds variables and single elements; `shapes` may have been through JSON."""
    return _layout(tuple((n, tuple(s)) for n, s in shapes), tuple(selection))  # type: ignore[arg-type]


@lru_cache(maxsize=256)
def _layout(shapes: Shapes, selection: tuple[str, ...]) -> Layout:
    wanted = set(selection)
    used = wanted | set(map(variable_of, wanted))
    shapes = tuple((name, shape) for name, shape in shapes if name in used)
    elements = [
        (name, f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name)
        for name, shape in shapes
        for index in np.ndindex(shape)
    ]
    chosen = [i for i, (name, element) in enumerate(elements) if {name, element} & wanted]
    return Layout(shapes, tuple(elements[i][1] for i in chosen), np.array(chosen, np.int64))
