"""A chain of nutpie's from a given point, with the tuning of an earlier one."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from sbcflow._protocol import FitError
from sbcflow._types import Floats

_DOUBLES = ctypes.POINTER(ctypes.c_double)


class Tuning(NamedTuple):
    step_size: float
    # The sds of its diagonal metric.
    scales: Floats


def points_from(
    compiled: Any, tuning: Tuning, start: Floats, max_depth: int, draws: int, seed: int
) -> Floats:
    """nutpie takes no metric, but starts with variances of one over the gradient's size.

    So it samples in units in which that is the wanted metric, and is given no time to adapt.
    """
    import nutpie
    import pyarrow as pa
    from nutpie.compiled_pyfunc import from_pyfunc

    point, gradient, density = start.copy(), np.empty(len(start)), np.empty(1)
    buffers = [each.ctypes.data_as(_DOUBLES) for each in (point, gradient, density)]
    evaluate, arguments = compiled.compiled_logp_func.ctypes, (len(start), *buffers)
    data = compiled.user_data.ctypes.data
    if evaluate(*arguments, data) or not gradient.all():
        raise FitError("the model's gradient is zero or not finite at the true values")
    units = tuning.scales**2 * np.abs(gradient)

    def in_units(offset: Floats) -> tuple[float, Floats]:
        np.add(start, offset * units, out=point)
        has_failed = evaluate(*arguments, data)
        return -np.inf if has_failed else density[0], gradient * units

    model = from_pyfunc(
        len(start),
        lambda: in_units,
        lambda *_: lambda offset: {"offset": offset},
        [np.dtype(np.float64)],
        [start.shape],
        ["offset"],
        make_initial_point_fn=lambda _: np.zeros(len(start)),
    )
    trace = nutpie.sample(
        model,
        draws=draws,
        # It refuses to tune for less.
        tune=1,
        chains=1,
        seed=seed,
        maxdepth=max_depth,
        step_size_adapt_method=repr(tuning.step_size),
        store_mass_matrix=True,
        progress_bar=False,
        return_raw_trace=True,
    ).get_arrow_trace()
    values, statistics = (pa.record_batch(part[0]) for part in trace)
    if not np.allclose(last_scales(statistics) * units / tuning.scales, 1):
        raise FitError("nutpie could not be given the fit's metric")
    points: Floats = start + units * values["offset"].flatten().to_numpy().reshape(-1, len(start))
    return points[1:]


def last_scales(statistics: Any) -> Floats:
    """Despite its name, that column holds sds."""
    return np.array(statistics["mass_matrix_inv"].drop_null()[-1].as_py())
