"""Quantities that a user's function f(params, data) derives from the truth and from each draw."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.record_types import Attempt, FitRecord, PointsRecord, SimulationRecord
from sbcflow._cache.records import Packed
from sbcflow._cache.values import as_numpy
from sbcflow._digests import derive_seed
from sbcflow._engines.python.loading import load_module
from sbcflow._engines.python.values import Data, generator
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing
from sbcflow._inputs.references import split_function
from sbcflow._specs import DerivedSpec
from sbcflow._stats.rounding import Precision, without_rounding_noise
from sbcflow._types import Array, Floats, Values
from sbcflow._workers.services.failures import describe_failure, failed
from sbcflow._workers.services.quantities import layout, shapes_of
from sbcflow._workers.services.roles import data_for_fit


class DerivedQuantities:
    def __init__(self, spec: DerivedSpec, data: Path, observed: list[str]) -> None:
        self._spec, self._fixed, self._observed = spec, read_fixed(data), observed
        references = [str(function.reference) for function in spec.functions]
        located = [split_function(reference) for reference in references]
        engine = ENGINES[spec.functions[0].engine]
        if located[0][0].suffix == ".py":
            load_module(located[0][0], [str(function) for _, function in located])
        self._functions = {
            name: (reference, engine.function(reference, "params", "data"))
            for name, reference in zip(spec.names, references, strict=True)
        }

    def try_out(
        self, produced: list[str], simulation: Packed[SimulationRecord], fit: Packed[FitRecord]
    ) -> PointsRecord:
        """Raises InputError for a mistake in a function."""
        simulator = self._spec.fit.simulation.simulator.reference
        for name in self._spec.names:
            if name in produced:
                raise InputError(
                    f"The derived quantity '{name}' is also in {simulator}. Rename it."
                )
        try:
            return self._derive(simulation.unpack(), fit.unpack())
        except BaseException as error:
            raise InputError(
                f"A derived quantity failed: {describe_failure(error)}\nIts `params` hold one "
                f"value of each of {listing(name for name, _ in fit.head['shapes'])}; its `data` "
                f"hold {listing([*self._fixed, *self._observed])}."
            ) from None

    def derive(self, simulation: Packed[SimulationRecord], fit: Packed[FitRecord]) -> Attempt:
        if fit.head["status"] != "ok":
            return {"status": "ok", "seconds": 0}
        began = time.perf_counter()
        record: Attempt
        try:
            record = self._derive(simulation.unpack(), fit.unpack())
        except BaseException as error:
            record = failed(error)
        return record | {"seconds": time.perf_counter() - began}

    def _derive(self, simulation: SimulationRecord, fit: FitRecord) -> PointsRecord:
        simulated = simulation["values"]
        data = _read_only(data_for_fit(self._fixed, simulated, self._observed))
        # The truth goes the way of the draws, so that equal inputs give equal bits.
        values = layout(fit["shapes"]).split(without_rounding_noise(fit["points"], Precision()))
        columns = _read_only({n: _in_dtype(fit["dtypes"][n], value) for n, value in values.items()})
        points = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        derived: dict[str, Array] = {}
        for name, (reference, function) in self._functions.items():
            generator(derive_seed(simulation["seed"], f"derived {name}", 0))
            if for_each := getattr(function, "for_each", None):
                derived[name] = for_each(columns, Data(data))
            else:
                returned = [function(dict(point), Data(data)) for point in points]
                derived[name] = _real(returned, reference)
        quantities = layout(shapes_of({name: v[0] for name, v in derived.items()}, derived))
        table = quantities.flatten(derived, (len(points),))
        return {"status": "ok", "shapes": quantities.shapes, "points": table}


def _in_dtype(dtype: str, values: Floats) -> Array:
    """In the fit's own type, if that can hold the truth too."""
    kind = np.dtype(dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        converted = values.astype(np.int64 if kind.kind == "b" else kind)
    return converted if kind.kind == "f" or np.array_equal(converted, values) else values


def _real(returned: list[Any], reference: str) -> Array:
    with suppress(TypeError, ValueError):
        array = np.array([as_numpy(value) for value in returned])
        if array.dtype.kind in "biuf":
            return array
    raise InputError(
        f"{reference} returned {returned[0]!r:.60}. It must return a real number, or an array of "
        "the same shape for every draw."
    )


def _read_only(values: Values) -> Values:
    """A function that wrote to these would carry the truth over to the draws."""
    for value in values.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return values
