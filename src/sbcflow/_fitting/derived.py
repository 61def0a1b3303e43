"""Quantities that a user's function f(params, data) derives from the truth and from each draw."""

from collections.abc import Mapping

import numpy as np

from sbcflow._engines.python import named_arrays
from sbcflow._inputs.python_source import load_function
from sbcflow._types import Array, Values


class Derived:
    def __init__(self, references: Mapping[str, str]) -> None:
        self._references = references
        self._functions = {
            name: load_function(reference, "params", "data")
            for name, reference in references.items()
        }

    def at_truth(self, truth: Values, data: Values) -> dict[str, Array]:
        # Through the same code as the draws, so that equal inputs give equal bits.
        single = {name: np.asarray(value)[None, None] for name, value in truth.items()}
        return {name: value[0, 0] for name, value in self.at_draws(single, data).items()}

    def at_draws(self, draws: Mapping[str, Array], data: Values) -> dict[str, Array]:
        if not self._functions:
            return {}
        chains, length = next(iter(draws.values())).shape[:2]
        columns = [np.array(value).reshape(-1, *value.shape[2:]) for value in draws.values()]
        # The fit gets these data too, so a function that wrote to them would hand it the truth.
        data = {k: v.view() if isinstance(v, np.ndarray) else v for k, v in data.items()}
        for array in (*columns, *(v for v in data.values() if isinstance(v, np.ndarray))):
            array.flags.writeable = False
        points = [dict(zip(draws, point, strict=True)) for point in zip(*columns, strict=True)]
        derived = {}
        for name, function in self._functions.items():
            returned = {name: [function(point, data) for point in points]}
            array = named_arrays(returned, self._references[name])[name]
            derived[name] = array.reshape(chains, length, *array.shape[1:])
        return derived
