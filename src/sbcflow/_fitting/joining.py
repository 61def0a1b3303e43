"""The real and the new data as one data set, for a fit that cannot be rewritten to take both."""

from typing import Any

import numpy as np

from sbcflow._errors import InputError
from sbcflow._fitting.roles import WITHHELD
from sbcflow._inputs.missing import complete
from sbcflow._store.values import decode, encode
from sbcflow._types import Values

_WITHHELD = (
    "The fit reads '{name}', which matches the length of the real '{rows}', but {source} does not "
    "return it. If it goes with the rows, return it for the new ones too. If not, return the new "
    "data as '{rows}_new', and let the fit use both."
)
_UNCOUNTED = (
    "{source} returns '{name}', which may be the number of rows or a real number. If it counts "
    "them, write it in the real data as {rows}. If not, return only the new data, under new names."
)


def joined(real: Values, new: Values, source: str) -> Values:
    """New rows go after the real ones. A name that the real data lack is passed as it is."""
    again = {name: (complete(real[name]), decode(new[name])) for name in new if name in real}
    arrays = {name: pair for name, pair in again.items() if np.ndim(pair[0])}
    values = {name: value for name, value in new.items() if name not in real}
    for name, (old, more) in arrays.items():
        if (
            not type(old) is type(more) is np.ndarray
            or old.shape[1:] != more.shape[1:]
            or not more.ndim
        ):
            raise _cannot_join(name, source, "is not an array with rows like the real ones")
        values[name] = np.concatenate([old, more])
    lengths = {(len(old), len(more)): name for name, (old, more) in arrays.items()}
    for name, (old, more) in again.items():
        if _is_whole(old) and _is_whole(more) and (int(old), int(more)) in lengths:
            if np.asarray(old).dtype.kind == "f":
                raise InputError(_UNCOUNTED.format(name=name, source=source, rows=int(old)))
            values[name] = int(old) + int(more)
        elif name not in arrays and not np.array_equal(old, more):
            raise _cannot_join(name, source, "is a single value, and not the number of rows")
    sizes = {old: name for (old, _), name in lengths.items()}
    withheld = {
        name: _WITHHELD.format(name=name, source=source, rows=sizes[size])
        for name, value in real.items()
        if name not in new
        for size in _sizes(value)
        if size in sizes
    }
    return values | ({WITHHELD: encode(withheld)} if withheld else {})


def _is_whole(value: Any) -> bool:
    """A count may well be written as 5.0, but 1.0 is the usual scale."""
    is_number = isinstance(value, int | float | np.number | np.ndarray) and not np.ndim(value)
    kind = np.asarray(value).dtype.kind if is_number else "O"
    return kind in "iu" or (kind == "f" and float(value).is_integer() and float(value) > 1)


def _sizes(value: Any) -> list[int]:
    """The numbers of rows that it may go with."""
    if isinstance(value, dict):
        return [size for each in value.values() for size in _sizes(each)]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [len(value)]
    return [int(value)] if _is_whole(value) else []


def _cannot_join(name: str, source: str, reason: str) -> InputError:
    return InputError(
        f"{source} returns '{name}', which {reason}, so it cannot be added to the real data. "
        f"Return it as '{name}_new', and let the fit use both where that is given."
    )
