"""Values that are more than an array, in a form that a record can hold and that gives them back.

Such a value is stored as a mapping with a `kind`. There are no pickles: another process could not
load a class of the simulator's own, and nothing that is read from a results folder should run.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sbcflow._inputs.missing import Incomplete
from sbcflow._inputs.references import whole_of
from sbcflow._types import Array, Values

KIND = "\0type"
# The data check gives features to no more parts of one value than this.
_MOST_PARTS = 50


class UnsupportedError(TypeError):
    pass


class Tagged:
    """An array, list or dict from R, with the attributes that make it a factor there, say."""

    attributes: Values | None = None


class TaggedArray(Tagged, np.ndarray):
    def __deepcopy__(self, memo: Any) -> Any:
        return tagged(np.array(self), self.attributes)


class TaggedList(Tagged, list[Any]):
    pass


class TaggedDict(Tagged, Values):
    pass


def tagged(content: Any, attributes: Values | None) -> Any:
    value: Tagged
    if isinstance(content, dict):
        value = TaggedDict(content)
    elif isinstance(content, list):
        value = TaggedList(content)
    else:
        value = np.asarray(content).view(TaggedArray)
    value.attributes = attributes
    return value


def encode(value: Any) -> Any:
    """Rectangular lists of numbers, and JAX's and torch's arrays, become NumPy arrays."""
    if isinstance(value, Incomplete):
        return _stored("incomplete", content=encode(value.content), problem=value.problem)
    if isinstance(value, Tagged) and value.attributes:
        is_array = isinstance(value, np.ndarray)
        content = encode(np.array(value)) if is_array else _exact(value.copy())  # type: ignore[attr-defined]
        return _stored("tagged", content=content, attributes=encode(value.attributes))
    if is_masked(value):
        parts = {"data": value.data, "mask": np.ma.getmaskarray(value), "fill": value.fill_value}
        return _stored("masked", **{name: _array(np.asarray(part)) for name, part in parts.items()})
    library = _LIBRARIES.get(type(value).__module__.partition(".")[0])
    if library and (stored := library(value)) is not None:
        return stored
    if isinstance(value, str | None):
        return value if value is None else str(value)
    if isinstance(value, Mapping):
        return _stored("dict", items=[[_exact(key), _exact(item)] for key, item in value.items()])
    if isinstance(value, list | tuple) and not _is_rectangular(value):
        kind = "tuple" if type(value) is tuple else "list"
        return _stored(kind, items=list(map(_exact, value)))
    return _array(as_numpy(value))


def decode(stored: Any, copy: bool = False) -> Any:
    """Arrays stay read-only views of their record unless `copy`."""
    if isinstance(stored, np.ndarray):
        return stored.copy() if copy else stored
    if not isinstance(stored, dict):
        return stored
    return _DECODERS[stored[KIND]](stored, lambda part: decode(part, copy))


def is_masked(value: Any) -> bool:
    """Without importing numpy.ma, which would slow every worker's start."""
    return isinstance(value, np.ndarray) and hasattr(value, "mask")


def as_numpy(value: Any) -> Array:
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = value.float() if "bfloat" in str(value.dtype) else value
        return np.asarray(value.numpy())
    array = np.asarray(value)
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def numeric(stored: Values, names: Iterable[str]) -> dict[str, Array]:
    """Those of the named values that are present, as arrays with NaN for what is masked."""
    found = {}
    for name in names:
        if name in stored:
            array = _numbers(stored[name])
        else:
            array = parts_of(stored, whole_of(name)).get(name)
        if array is not None:
            found[name] = array
    return found


def parts_of(stored: Values, name: str) -> dict[str, Array]:
    """The real arrays in complex numbers and tuples, named `z.real` and `pair:1`."""
    kind = stored[name][KIND] if isinstance(stored.get(name), dict) else None
    composite = kind in ("array", "dict", "list", "tuple")
    return _real_parts(name, decode(stored[name])) if composite else {}


def _real_parts(name: str, value: Any) -> dict[str, Array]:
    if isinstance(value, dict | tuple):
        members = value.items() if isinstance(value, dict) else enumerate(value, 1)
        return {n: a for i, item in members for n, a in _real_parts(f"{name}:{i}", item).items()}
    if isinstance(value, list):
        # In an array of tuples, each member has the array's axes before its own.
        items = [_real_parts(name, item) for item in value]
        shapes = {tuple((n, a.shape) for n, a in item.items()) for item in items}
        return {n: np.stack([i[n] for i in items]) for n in items[0]} if len(shapes) == 1 else {}
    array = np.asarray(value)
    if array.dtype.kind == "c":
        return {f"{name}.real": array.real, f"{name}.imag": array.imag}
    return {name: array} if array.dtype.kind in "biuf" else {}


def numbers_by_name(stored: Values, names: Iterable[str]) -> dict[str, Array]:
    """All the numbers that a fit can see in the named values, a table's by column."""
    return {n: a for name in names if name in stored for n, a in _parts(name, stored[name])}


def _stored(kind: str, **fields: Any) -> dict[str, Any]:
    return {KIND: kind, **fields}


def _exact(value: Any) -> Any:
    """Inside a container, plain numbers and lists stay what they are."""
    if type(value) in (bool, int, float):
        return value
    if type(value) in (list, tuple):
        return _stored(type(value).__name__, items=list(map(_exact, value)))
    return encode(value)


def _is_rectangular(items: list[Any] | tuple[Any, ...]) -> bool:
    if any(is_masked(item) or hasattr(item, "iloc") for item in items):
        return False
    try:
        return np.asarray(items).dtype.kind in "biufc"
    except (TypeError, ValueError, RuntimeError):
        return False


def _array(array: Array) -> Any:
    if array.dtype.kind in "biuf":
        # A copy, since the simulator may use its own array again.
        return np.array(array)
    if array.dtype.kind == "O" and array.ndim:
        return _stored("objects", shape=array.shape, items=list(map(_exact, array.ravel())))
    if array.dtype.hasobject:
        raise UnsupportedError(type(array[()]).__name__)
    layout = np.lib.format.dtype_to_descr(array.dtype)
    raw = np.frombuffer(array.tobytes(), np.uint8)
    return _stored("array", dtype=_exact(layout), shape=array.shape, raw=raw)


def _from_pandas(value: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    kinds = {"frame": pd.DataFrame, "series": pd.Series, "categorical": pd.Categorical}
    kind = next((name for name, each in kinds.items() if isinstance(value, each)), None)
    if kind is None:
        return None
    frame = value if kind == "frame" else pd.Series(value).to_frame()
    sink = pa.BufferOutputStream()
    try:
        # Labels go apart, since Arrow would turn them into text.
        table = pa.Table.from_pandas(frame.set_axis(list(map(str, range(frame.shape[1]))), axis=1))
    except pa.ArrowException as error:
        raise UnsupportedError(f"table ({error})") from None
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    numbers = frame.select_dtypes(["number", "bool"]).to_numpy(np.float64, na_value=np.nan)
    return _stored(
        kind,
        arrow=np.frombuffer(sink.getvalue(), np.uint8),
        labels=_exact(
            frame.columns.tolist() if kind == "frame" else [getattr(value, "name", None)]
        ),
        numbers=numbers if kind == "frame" else numbers.ravel(),
    )


def _to_pandas(stored: dict[str, Any], inner: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    frame = pa.ipc.open_stream(stored["arrow"].tobytes()).read_pandas().copy()
    labels = inner(stored["labels"])
    if stored[KIND] == "frame":
        return frame.set_axis(pd.Index(labels), axis=1)
    series = frame.iloc[:, 0].rename(labels[0])
    return series if stored[KIND] == "series" else series.array


def _from_xarray(value: Any) -> Any:
    if not hasattr(value, "to_dict") or not hasattr(value, "dims"):
        raise UnsupportedError(type(value).__name__)
    numbers = np.array(value) if hasattr(value, "dtype") and value.dtype.kind in "biuf" else None
    content = encode(value.to_dict(data="array"))
    return _stored("xarray", name=type(value).__name__, content=content, numbers=numbers)


def _to_xarray(stored: dict[str, Any], inner: Any) -> Any:
    import xarray

    return getattr(xarray, stored["name"]).from_dict(inner(stored["content"]))


def _from_scipy(value: Any) -> Any:
    if not hasattr(value, "tocoo"):
        return None
    cells = value.tocoo()
    parts = {"numbers": np.array(cells.data), "coordinates": np.array(cells.coords)}
    return _stored("sparse", name=type(value).__name__, shape=value.shape, **parts)


def _to_scipy(stored: dict[str, Any], inner: Any) -> Any:
    from scipy import sparse

    cells = (np.array(stored["numbers"]), tuple(np.array(stored["coordinates"])))
    return getattr(sparse, stored["name"])(sparse.coo_array(cells, shape=tuple(stored["shape"])))


def _to_objects(stored: dict[str, Any], inner: Any) -> Array:
    array = np.empty(len(stored["items"]), object)
    for index, item in enumerate(stored["items"]):
        array[index] = inner(item)
    return array.reshape(stored["shape"])


def _to_array(stored: dict[str, Any], inner: Any) -> Any:
    dtype = np.lib.format.descr_to_dtype(inner(stored["dtype"]))
    return np.frombuffer(stored["raw"], dtype).reshape(stored["shape"]).copy()[()]


_LIBRARIES = {"pandas": _from_pandas, "xarray": _from_xarray, "scipy": _from_scipy}
_DECODERS: dict[str, Any] = {
    "incomplete": lambda s, inner: Incomplete(inner(s["content"]), s["problem"]),
    "tagged": lambda s, inner: tagged(inner(s["content"]), inner(s["attributes"])),
    "masked": lambda s, inner: np.ma.masked_array(
        inner(s["data"]), inner(s["mask"]), fill_value=inner(s["fill"])
    ),
    "dict": lambda s, inner: {inner(key): inner(item) for key, item in s["items"]},
    "list": lambda s, inner: list(map(inner, s["items"])),
    "tuple": lambda s, inner: tuple(map(inner, s["items"])),
    **dict.fromkeys(("frame", "series", "categorical"), _to_pandas),
    "xarray": _to_xarray,
    "sparse": _to_scipy,
    "objects": _to_objects,
    "array": _to_array,
}


def _numbers(stored: Any) -> Array | None:
    if not isinstance(stored, dict):
        return None if isinstance(stored, str | None) else np.asarray(stored)
    if stored[KIND] == "tagged":
        return _numbers(stored["content"])
    if stored[KIND] == "masked" and not isinstance(stored["data"], dict):
        return np.where(stored["mask"], np.nan, stored["data"])
    numbers: Array | None = stored.get("numbers")
    return numbers


def _parts(name: str, stored: Any) -> Iterator[tuple[str, Array]]:
    kind = stored[KIND] if isinstance(stored, dict) else None
    numbers = _numbers(stored)
    if kind == "tagged":
        yield from _parts(name, stored["content"])
    elif kind == "frame":
        yield from ((f"{name}/{i}", c) for i, c in enumerate(stored["numbers"].T[:_MOST_PARTS]))
    elif numbers is not None:
        yield name, numbers
        if kind == "masked":
            yield f"{name}/seen", numbers[~np.isnan(numbers)]
    elif kind == "array":
        yield from _real_parts(name, decode(stored)).items()
    elif kind in ("list", "tuple", "objects", "dict"):
        items = [item[1] if kind == "dict" else item for item in stored["items"]]
        parts = [part for i, item in enumerate(items) for part in _parts(f"{name}/{i}", item)]
        yield from parts[:_MOST_PARTS]
        yield name, np.concatenate([np.empty(0), *(np.ravel(array) for _, array in parts)])
