"""The user's `file.py:name`: a model, or a function that is given the data which it names."""

import inspect
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sbcflow._engines.python.loading import load_module, no_such_function
from sbcflow._errors import InputError, SbcflowError
from sbcflow._inputs.missing import Incomplete, complete
from sbcflow._inputs.references import split_function
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._protocol import FitError, MissingData, Offer
from sbcflow._types import Values

_Parameter = inspect.Parameter


class ModelSource:
    def __init__(self, reference: str) -> None:
        self.reference = reference
        file, name = split_function(reference)
        members = vars(load_module(file, [str(name)]))
        if name not in members:
            raise no_such_function(file, name, members)
        self.value = members[str(name)]
        own = inspect.signature(self.value).parameters.values() if callable(self.value) else ()
        named = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)
        self._defaults = {each.name: each.default for each in own if each.kind in named}
        self._takes_any = any(each.kind is _Parameter.VAR_KEYWORD for each in own)

    def arguments(self, data: Values, excused: Collection[str] = ()) -> Values:
        """Its own copies. An argument `data` gets them all, and one that is `excused` None."""
        whole = {n: _copied(v) for n, v in data.items() if not isinstance(v, Incomplete)}
        given = dict(whole) if self._takes_any else {}
        for name, default in self._defaults.items():
            if name in data:
                given[name] = _copied(complete(data[name]))
            elif name == "data":
                given[name] = whole
            elif default is _Parameter.empty:
                if name not in excused:
                    raise MissingData(name)
                given[name] = None
        return given

    def absent(self, data: Values) -> dict[str, bool]:
        """The arguments that are neither given nor have a value, and whether each is required."""
        return {
            name: default is _Parameter.empty
            for name, default in self._defaults.items()
            if name not in (*data, "data") and (default is None or default is _Parameter.empty)
        }

    def wanted(self, offer: Offer, fixed: Values) -> list[str]:
        """The simulated names that it takes. One that takes any gets only those known as data."""
        takes_any = self._takes_any or "data" in self._defaults
        return [
            name
            for name in offer.stated or offer.names
            if name in self._defaults or (takes_any and (offer.stated or name in fixed))
        ]

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.reference}: {problem}")

    @contextmanager
    def blamed(self, failure: str) -> Iterator[None]:
        """For the user's code, and for what a library makes of it."""
        try:
            yield
        except (SbcflowError, FitError):
            raise
        except Exception as error:
            raise self.refusal(f"{failure}: {describe_exception(error)[:3000]}") from None


def _copied(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value.copy() if isinstance(value, np.ndarray) else value
