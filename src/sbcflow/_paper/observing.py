"""In a worker: data given parameters."""

from pathlib import Path

from sbcflow._engines.python.loading import load_function
from sbcflow._engines.python.values import generator, named_values, own_copy
from sbcflow._errors import InputError
from sbcflow._fitting.failures import describe_failure
from sbcflow._specs import Program
from sbcflow._store.fixed import read_fixed
from sbcflow._store.records import Record
from sbcflow._types import Values


class Observer:
    def __init__(self, function: Program, data: Path) -> None:
        self._reference, self._fixed = str(function.reference), read_fixed(data)
        self._observe = load_function(self._reference, "rng", "params", "data")

    def observe(self, params: Values, seed: int) -> Record:
        try:
            returned = self._observe(generator(seed), params, own_copy(self._fixed))
            return {"values": named_values(returned, self._reference)}
        except BaseException as error:
            raise InputError(f"{self._reference} failed: {describe_failure(error)}") from None
