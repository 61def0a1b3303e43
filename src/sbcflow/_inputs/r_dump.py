"""R's dump format, in which Stan's users long kept their data.

Written here since no package reads it: cmdstanpy dropped its reader, which knew only plain vectors.
"""

import math
import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.limits import DEEPEST_NESTING, require_few_values
from sbcflow._types import Array, Values

STARTS_LIKE_A_DUMP = re.compile(r"""(?:\s|#[^\n]*+)*+["'`]?[\w.]++["'`]?\s*+<-""")

_SPACE = r"(?:\s++|#[^\n]*+)*+"
_TOKEN = re.compile(
    _SPACE
    + r"""(?:(?P<number>(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?L?)|(?P<name>[^\W\d][\w.]*+"""
    r"""|\.[\w.]++)|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`)|(?P<sign><-|\S)|\Z)"""
)
# Most of a file is long runs of these, which NumPy reads far quicker than the parser would.
_PLAIN_NUMBERS = re.compile(r"[-+\d.eEL,\s]++(?=\))")
_CONSTANTS: dict[str, Any] = {
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "NaN": math.nan, "Inf": math.inf},
    **{"Infinity": math.inf, "inf": math.inf, "nan": math.nan},
    **dict.fromkeys(("NA", "NA_integer_", "NA_real_", "NA_character_")),
}
_EMPTY = {"integer": np.int64, "numeric": float, "double": float, "logical": bool, "character": str}
_REMEDY = "Only values are read, and no R code is run: write the file with dump() or saveRDS()."


def parse_dump(text: str, path: Path) -> Values:
    """Vectors are arrays, of objects if they hold NA, which is None."""
    return _Parser(text, path).assignments()


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        self._end = self._start = self._count = self._depth = 0
        self._known: Values = {}
        self._advance()

    def assignments(self) -> Values:
        while self._kind:
            if self._accept(";"):
                continue
            name = self._name()
            if not (self._accept("<-") or self._accept("=")):
                self._fail(f"expected <- after '{name}'")
            self._known[name] = self._expression()
        return self._known

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._end)
        assert match
        self._kind, self._end = match.lastgroup, match.end()
        if self._kind:
            self._token, self._start = match[self._kind], match.start(self._kind)
        else:
            self._token, self._start = "", self._end

    def _accept(self, sign: str) -> bool:
        found = self._kind == "sign" and self._token == sign
        if found:
            self._advance()
        return found

    def _fail(self, problem: str) -> NoReturn:
        line = self._text.count("\n", 0, self._start) + 1
        raise InputError(f"{self._path}, line {line}: {problem}. {_REMEDY}")

    def _name(self) -> str:
        if self._kind not in ("name", "text"):
            self._fail(f"expected a name, not '{self._token or 'the end'}'")
        name = self._token if self._kind == "name" else self._token[1:-1]
        self._advance()
        return name

    def _reserve(self, count: float) -> int:
        self._count += int(count)
        require_few_values(self._path, self._count)
        return int(count)

    def _expression(self) -> Any:
        first = self._signed()
        if not self._accept(":"):
            return first
        start, stop = (self._whole(end) for end in (first, self._signed()))
        step = 1 if start <= stop else -1
        return start + step * np.arange(self._reserve(abs(stop - start) + 1))

    def _whole(self, value: Any) -> int:
        if (
            not isinstance(value, np.ndarray)
            or value.size != 1
            or value.dtype.kind not in "if"
            or value.item() % 1
        ):
            self._fail("expected a whole number")
        return int(value.item())

    def _signed(self) -> Any:
        negative = self._accept("-")
        self._accept("+")
        value = self._primary()
        if negative and getattr(value, "dtype", np.dtype(object)).kind not in "if":
            self._fail("only a number can be negative")
        return -value if negative else value

    def _primary(self) -> Any:
        kind, token = self._kind, self._token
        if kind not in ("number", "text", "name"):
            self._fail(f"expected a value, not '{token or 'the end'}'")
        self._advance()
        if kind == "number":
            return _numbers([token])
        if kind == "text":
            return np.array([re.sub(r"\\(.)", r"\1", token[1:-1])])
        if self._kind == "sign" and self._token == "(":
            return self._call(token)
        if token == "NULL":
            return np.empty(0)
        if token not in self._known and token not in _CONSTANTS:
            self._fail(f"'{token}' is not defined above")
        known = self._known.get(token, np.array([_CONSTANTS.get(token)]))
        self._reserve(np.size(known) if isinstance(known, np.ndarray) else 1e6)
        return known

    def _call(self, function: str) -> Any:
        if function == "c" and (plain := _PLAIN_NUMBERS.match(self._text, self._end)):
            self._reserve(plain[0].count(",") + 1)
            try:
                numbers = _numbers(plain[0].split(","))
            except ValueError:
                pass
            else:
                self._end = plain.end() + 1
                self._advance()
                return numbers
        start, arguments = self._start, self._arguments()
        try:
            return self._apply(function, arguments)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            self._start = start
            self._fail(f"this call of {function}() cannot be read ({error})")

    def _arguments(self) -> list[tuple[str | None, Any]]:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            self._fail(f"values are nested more than {DEEPEST_NESTING} deep")
        arguments = []
        self._advance()
        while not self._accept(")"):
            following = _TOKEN.match(self._text, self._end)
            named = self._kind in ("name", "text") and following and following["sign"] == "="
            name = self._name() if named else None
            self._accept("=")
            arguments.append((name, self._expression()))
            if not self._accept(",") and self._token != ")":
                self._fail(f"expected a comma or a bracket, not '{self._token or 'the end'}'")
        self._depth -= 1
        return arguments

    def _apply(self, function: str, arguments: list[tuple[str | None, Any]]) -> Any:
        values = [value for _, value in arguments]
        given = {name: value for name, value in arguments if name}
        if function == "c":
            return np.concatenate([np.ravel(value, order="F") for value in values] or [np.empty(0)])
        if function == "list":
            return given if len(given) == len(values) > 0 else values
        if function in _EMPTY:
            length = self._whole(values[0]) if values else 0
            return np.zeros(self._reserve(length), _EMPTY[function])
        if function == "structure":
            shape = given.get(".Dim", given.get("dim"))
            return values[0] if shape is None else values[0].reshape(shape.astype(int), order="F")
        if function in ("as.numeric", "as.double") and len(values) == 1:
            return np.ravel(values[0], order="F")
        if function == "as.integer" and len(values) == 1:
            return np.trunc(values[0].ravel(order="F").astype(float, casting="safe")).astype(int)
        if function == "rep" and len(values) == 2 and set(given) <= {"times"}:
            self._reserve(values[0].size * self._whole(values[1]))
            return np.tile(values[0].ravel(order="F"), self._whole(values[1]))
        raise ValueError("it is not one that dump() writes")


def _numbers(spellings: list[str]) -> Array:
    """Whole if they are written so, since R's dump leaves the L off older files' integers."""
    values = np.array([spelling.strip().removesuffix("L") for spelling in spellings], np.float64)
    whole = not any("." in spelling for spelling in spellings) and (np.abs(values) < 2**53).all()
    return values.astype(np.int64) if whole and (values == np.floor(values)).all() else values
