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
        if _is_count(old) and _is_count(more) and (int(old), int(more)) in lengths:
            values[name] = int(old) + int(more)
        elif name not in arrays and not np.array_equal(old, more):
            raise _cannot_join(name, source, "is a single value, and not the number of rows")
    sizes = {old: name for (old, _), name in lengths.items()}
    withheld = {
        name: _WITHHELD.format(name=name, source=source, rows=sizes[size])
        for name, value in real.items()
        if name not in new and (size := _size(value)) in sizes
    }
    return values | ({WITHHELD: encode(withheld)} if withheld else {})


def _is_count(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iu"


def _size(value: Any) -> int:
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim):
        return len(value)
    return int(value) if isinstance(value, int | np.integer) else -1


def _cannot_join(name: str, source: str, reason: str) -> InputError:
    return InputError(
        f"{source} returns '{name}', which {reason}, so it cannot be added to the real data. "
        f"Return it as '{name}_new', and let the fit use both where that is given."
    )
