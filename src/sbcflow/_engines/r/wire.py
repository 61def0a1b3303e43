"""Values to and from R, as `worker.R` reads and writes them.

Each is a type and a length, its elements, and its attributes. rpy2 would tie sbcflow to R's
releases, and reading R's own format with rdata costs more than a small fit.
"""

import struct
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from sbcflow._cache.values import Tagged, is_masked, tagged
from sbcflow._inputs.missing import Incomplete
from sbcflow._types import Array, Values

_NULL, _LOGICAL, _INTEGER, _DOUBLE, _TEXT, _LIST = range(6)
_NA_INTEGER = -(2**31)
_NA_REAL = np.frombuffer(struct.pack("<Q", 0x7FF00000000007A2))[0]
# Among attributes: the type that a vector had before its NA made it one of doubles.
_MODE = "storage.mode"


def dumps(value: Any) -> bytes:
    own = dict(value.attributes or {}) if isinstance(value, Tagged) else {}
    if value is None:
        return _int32s(_NULL, 0, 0)
    if isinstance(value, Incomplete):
        return dumps(tagged([value.problem], {"class": "sbcflow_incomplete"}))
    if hasattr(value, "iloc") or hasattr(value, "categories"):
        return dumps(_from_pandas(value))
    if isinstance(value, Mapping):
        return _items(list(value.values()), {"names": list(map(str, value)), **own})
    if isinstance(value, str | list | tuple):
        items = [value] if isinstance(value, str) else list(value)
        is_text = any(isinstance(item, str) for item in items) or own.get(_MODE) == "character"
        if is_text and own.get(_MODE) != "list" and all(isinstance(i, str | None) for i in items):
            return _int32s(_TEXT, len(items)) + b"".join(map(_text, items)) + _attributes(own)
        if own or not items or not all(isinstance(item, int | float) for item in items):
            return _items(items, own)
    return _numbers(value.toarray() if hasattr(value, "toarray") else value, own)


def load(file: BinaryIO) -> Any:
    """A vector of one, unless it has `dim`, is a scalar. Raises EOFError if R has ended."""
    kind, length = struct.unpack("<2i", _read(file, 8))
    content: Any = None
    if kind == _TEXT:
        sizes = (struct.unpack("<i", _read(file, 4))[0] for _ in range(length))
        content = [None if n < 0 else _read(file, n).decode(errors="replace") for n in sizes]
    elif kind == _LIST:
        content = [load(file) for _ in range(length)]
    elif kind != _NULL:
        dtype = np.dtype("<f8" if kind == _DOUBLE else "<i4")
        content = np.frombuffer(_read(file, length * dtype.itemsize), dtype)
    (count,) = struct.unpack("<i", _read(file, 4))
    attributes = {load(file): load(file) for _ in range(count)}
    if kind == _LIST:
        content = _as_list(content, attributes)
    elif kind == _TEXT and length == 1 and content[0] is not None and not attributes:
        content = content[0]
    elif kind == _TEXT and not any(content):
        attributes[_MODE] = "character"
    elif kind not in (_NULL, _TEXT):
        content = _as_array(content, kind, attributes)
    return tagged(content, attributes) if attributes else content


def strings(value: Any) -> list[str]:
    """Of a character vector of any length."""
    return [value] if isinstance(value, str) else list(value or ())


def _as_list(items: list[Any], attributes: Values) -> Any:
    names = strings(attributes.get("names"))
    if names and all(names) and len(set(names)) == len(names):
        del attributes["names"]
        return dict(zip(names, items, strict=True))
    attributes[_MODE] = "list"
    return items


def _as_array(flat: Array, kind: int, attributes: Values) -> Array:
    if kind != _DOUBLE and (missing := flat == _NA_INTEGER).any():
        flat = np.where(missing, _NA_REAL, flat)
        attributes[_MODE] = "logical" if kind == _LOGICAL else "integer"
    else:
        flat = flat.astype({_LOGICAL: np.bool_, _INTEGER: np.int64, _DOUBLE: np.float64}[kind])
    if "dim" in attributes:
        return flat.reshape(np.atleast_1d(attributes.pop("dim")), order="F")
    return flat.reshape(()) if len(flat) == 1 else flat


def _numbers(value: Any, attributes: Values) -> bytes:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        return dumps(tagged(array.tolist() if array.ndim else [str(array)], attributes))
    if is_masked(value):
        array = np.where(value.mask, _NA_REAL, array)
    if array.ndim > 1:
        attributes = {"dim": np.array(array.shape), **attributes}
    if array.dtype.kind == "b":
        kind = _LOGICAL
    elif array.dtype.kind in "iu" and np.abs(array).max(initial=0) < 2**31:
        kind = _INTEGER
    else:
        kind = _DOUBLE
    elements = array.astype("<f8" if kind == _DOUBLE else "<i4").tobytes(order="F")
    return _int32s(kind, array.size) + elements + _attributes(attributes)


def _from_pandas(value: Any) -> Any:
    if hasattr(value, "columns"):
        rows = {"class": "data.frame", "row.names": np.arange(1, len(value) + 1)}
        return tagged({str(name): value[name] for name in value.columns}, rows)
    values = getattr(value, "array", value)
    if hasattr(values, "categories"):
        codes = np.where(values.codes < 0, np.nan, values.codes + 1.0)
        kind = ["ordered", "factor"] if values.ordered else "factor"
        levels = list(map(str, values.categories))
        return tagged(codes, {_MODE: "integer", "levels": levels, "class": kind})
    if values.dtype.kind in "biuf":
        if values.isna().any():
            return values.to_numpy(float, na_value=_NA_REAL)
        return values.to_numpy()
    return [None if lost else str(item) for item, lost in zip(values, values.isna(), strict=True)]


def _items(items: list[Any], attributes: Values) -> bytes:
    return _int32s(_LIST, len(items)) + b"".join(map(dumps, items)) + _attributes(attributes)


def _attributes(attributes: Values) -> bytes:
    pairs = (dumps(name) + dumps(value) for name, value in attributes.items())
    return _int32s(len(attributes)) + b"".join(pairs)


def _text(text: str | None) -> bytes:
    raw = (text or "").replace("\0", "").encode(errors="replace")
    return _int32s(-1 if text is None else len(raw)) + raw


def _int32s(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}i", *numbers)


def _read(file: BinaryIO, size: int) -> bytes:
    if len(content := file.read(size)) < size:
        raise EOFError
    return content
