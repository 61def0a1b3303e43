"""The real and the new data as one data set, for a fit that cannot be rewritten to take both."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sbcflow._cache.values import decode, encode
from sbcflow._errors import InputError
from sbcflow._inputs.missing import complete
from sbcflow._types import Values
from sbcflow._workers.services.roles import WITHHELD

_WITHHELD = (
    "The fit reads '{name}', which matches the length of the real '{rows}', but {source} does not "
    "return it. If it goes with the rows, return it for the new ones too. If not, return the new "
    "data as '{rows}_new', and let the fit use both."
)
_HANDED_ON = (
    "{source} returns '{name}' as it got it, and it equals the number of rows. If it counts them, "
    "return the length of the new rows. If not, return only the new data, under new names."
)
_UNCOUNTED = (
    "{source} returns '{name}', which may be the number of rows or a real number. If it counts "
    "them, write it in the real data as {rows}. If not, return only the new data, under new names."
)


def joined(
    real: Values, new: Values, source: str, counts_rows: Callable[[str], bool | None]
) -> Values:
    """New rows go after the real ones. A name that the real data lack is passed as it is.

    `counts_rows` is asked of a number that is the same in both, and equals that of the rows.
    """
    again = {name: (complete(real[name]), decode(new[name])) for name in new if name in real}
    arrays = {name: pair for name, pair in again.items() if np.ndim(pair[0])}
    values = {name: value for name, value in new.items() if name not in real}
    for name, (old, more) in arrays.items():
        if (both := _rows_of_both(old, more)) is None:
            raise _cannot_join(name, source, "is not numbers or text with rows like the real ones")
        values[name] = both
    lengths = {(len(old), len(values[n]) - len(old)): n for n, (old, _) in arrays.items()}
    values |= {name: encode(values[name]) for name in arrays}
    for name, (old, more) in again.items():
        if _is_whole(old) and _is_whole(more) and (int(old), int(more)) in lengths:
            is_count = int(old) != int(more) or counts_rows(name)
            if is_count is None:
                raise InputError(_HANDED_ON.format(name=name, source=source))
            if is_count and np.asarray(old).dtype.kind == "f":
                raise InputError(_UNCOUNTED.format(name=name, source=source, rows=int(old)))
            if is_count:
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
    if withheld:
        values[WITHHELD] = encode(withheld)
    return values


def _rows_of_both(old: Any, more: Any) -> Any:
    """R cannot tell one row from a single value."""
    if type(old) is list and all(isinstance(each, str) for each in old):
        rows = [more] if isinstance(more, str) else more
        is_text = type(rows) is list and all(isinstance(each, str) for each in rows)
        return old + rows if is_text else None
    if type(old) is np.ndarray and (
        type(more) is np.ndarray or isinstance(more, int | float | np.number)
    ):
        rows = np.atleast_1d(more)
        return np.concatenate([old, rows]) if old.shape[1:] == rows.shape[1:] else None
    return None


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
