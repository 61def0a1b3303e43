"""A program's data declarations, read from the intermediate form that stanli's compiler emits.

stanli 0.24 has no call for them, and itself compares only the number of values, so that it would
take a 3 by 2 matrix for a 2 by 3 one. The declarations open the form, as (name, sized type).
"""

import base64
import operator
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._errors import InputError, SbcflowError
from sbcflow._types import Values

_FORMAT = "STANLI2:"
_VARIABLE, _INTEGER, _REAL, _TEXT, _CALL, _UNSUPPORTED = 0, 1, 2, 3, 4, 10
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Plus__": operator.add,
    "Minus__": operator.sub,
    "Times__": operator.mul,
}

# A size: a number, a variable's name, (operator, *arguments), or None if it is anything else.
Size = int | str | tuple[Any, ...] | None


@dataclass(frozen=True)
class DataDeclaration:
    element: str
    sizes: list[Size]

    @property
    def integer(self) -> bool:
        return self.element == "SInt"

    def is_empty(self, data: Values) -> bool:
        return 0 in (_evaluate(size, data) for size in self.sizes)

    def check_shape(self, name: str, data: Values) -> None:
        if "Tuple" in self.element or "Complex" in self.element:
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


def data_declarations(mir: str) -> dict[str, DataDeclaration]:
    if not mir.startswith(_FORMAT):
        raise SbcflowError("stanli's compiler output has changed. Install stanli==0.24.0.")
    reader = _Reader(base64.b64decode(mir.removeprefix(_FORMAT)))
    return {reader.text(): reader.sized_type() for _ in range(reader.take("<I"))}


def _evaluate(size: Size, data: Values) -> int | None:
    if isinstance(size, str):
        return int(data[size]) if size in data and np.ndim(data[size]) == 0 else None
    if isinstance(size, tuple):
        arguments = [_evaluate(argument, data) for argument in size[1:]]
        return None if None in arguments else int(_ARITHMETIC[size[0]](*arguments))
    return size


class _Reader:
    def __init__(self, payload: bytes) -> None:
        self._payload, self._position = payload, 0

    def take(self, layout: str) -> Any:
        (value,) = struct.unpack_from(layout, self._payload, self._position)
        self._position += struct.calcsize(layout)
        return value

    def text(self) -> str:
        return str(self.take(f"{self.take('<I')}s").decode())

    def sized_type(self) -> DataDeclaration:
        base, sizes, element, raw = self.text(), self._expressions(), self.text(), self.text()
        return DataDeclaration("STuple" if "Tuple" in raw else element or base, sizes)

    def _expressions(self) -> list[Size]:
        return [self._expression() for _ in range(self.take("<I"))]

    def _expression(self) -> Size:
        tag = self.take("B")
        size: Size = None
        if tag == _VARIABLE:
            size = self.text()
        elif tag == _INTEGER:
            size = self.take("<i")
        elif tag == _REAL:
            self.take("<d")
        elif tag == _TEXT:
            self.text()
        elif tag == _CALL:
            _, name, _, arguments = self.take("B"), self.text(), self.take("B"), self._expressions()
            size = (name, *arguments) if name in _ARITHMETIC else None
        elif tag != _UNSUPPORTED:
            self._expressions()
        # Each expression ends with its type, four bytes of flags and its source form.
        self.text()
        self.take("4s")
        self.text()
        return size
