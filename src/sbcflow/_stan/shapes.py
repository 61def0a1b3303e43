"""The sizes that a program declares for its data, in a form that needs no parser to evaluate.

stanli compares only the number of values, so it would take a 3 by 2 matrix for a 2 by 3 one.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._protocol import Variable
from sbcflow._stan.language import tree as t
from sbcflow._types import Values

_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
}

# A number, a variable's name, [operator, left, right], or None if it is anything else.
Size = int | str | list[Any] | None


@dataclass(frozen=True)
class Shape:
    base: str
    sizes: list[Size]

    @classmethod
    def of(cls, stated: t.Type) -> "Shape":
        return cls(stated.base, list(map(_size, stated.shape)))

    @property
    def variable(self) -> Variable:
        return Variable(self.base == "int", len(self.sizes), self.base.startswith("complex"))

    def is_empty(self, data: Values) -> bool:
        return 0 in (_evaluate(size, data) for size in self.sizes)

    def elements(self, data: Values) -> int | None:
        lengths = [_evaluate(size, data) for size in self.sizes]
        return None if None in lengths else math.prod(length or 0 for length in lengths)

    def check(self, name: str, data: Values) -> None:
        if self.base.startswith(("tuple", "complex")):
            return
        found = np.shape(data[name])
        declared = [_evaluate(size, data) for size in self.sizes]
        # JSON cannot spell the inner sizes of an empty array.
        if 0 in found and (0 in declared or None in declared):
            return
        if len(found) != len(declared) or any(
            size not in (None, length) for size, length in zip(declared, found, strict=True)
        ):
            shown = ", ".join("any" if size is None else str(size) for size in declared)
            raise InputError(
                f"'{name}' is declared with shape ({shown}) but was given shape "
                f"({', '.join(map(str, found))}). Make the declaration and the value agree."
            )


def _size(expression: t.Expression) -> Size:
    match expression:
        case t.Name(name):
            return name
        case t.Literal(text):
            return int(text)
        case t.Operation(sign, (left, right)) if sign in _ARITHMETIC:
            return [sign, _size(left), _size(right)]
    return None


def _evaluate(size: Size, data: Values) -> int | None:
    if isinstance(size, str):
        value = np.asarray(data.get(size))
        return int(value.item()) if value.size == 1 and value.dtype.kind in "biuf" else None
    if isinstance(size, list):
        left, right = (_evaluate(operand, data) for operand in size[1:])
        return None if left is None or right is None else _ARITHMETIC[size[0]](left, right)
    return size
