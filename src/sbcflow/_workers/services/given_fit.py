"""In a worker: the draws of a fit that the user already has, as the model's own would be."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbcflow._engines.stan.columns import by_variable
from sbcflow._errors import InputError, listing
from sbcflow._inputs.fits import is_netcdf, read_netcdf, read_stan_csv
from sbcflow._protocol import Draws, Statistics
from sbcflow._types import Array, Floats

# CmdStan writes six or eight digits by default, and Stan checks a constraint to eight.
_ROUNDING = 1e-5


def given_draws(paths: Sequence[Path], own: Draws, needed: Sequence[str] | None) -> Draws:
    """With the variables of the model's `own` fit that they have, which must include `needed`."""
    fit, named = _read(paths), listing(paths)
    shared = [name for name in own.values if name in fit.values]
    absent = [name for name in needed or () if name in own.values and name not in shared]
    if absent or not shared:
        raise InputError(
            f"{named} has no draws of {listing(absent or own.values)}. Name a fit of this model."
        )
    for name in shared:
        if np.isnan(fit.values[name]).any() and not np.isnan(own.values[name]).any():
            raise InputError(f"{named} has NaN among its draws of {name}. Name a whole fit.")
        given, expected = fit.values[name].shape[2:], own.values[name].shape[2:]
        if given != expected:
            raise InputError(
                f"'{name}' has the shape {given} in {named}, but {expected} in the model. Name a "
                "fit of this model to these data."
            )
    return Draws({name: fit.values[name] for name in shared}, statistics=fit.statistics)


def _read(paths: Sequence[Path]) -> Draws:
    if not any(map(is_netcdf, paths)):
        columns, table = read_stan_csv(paths)
        values = by_variable(columns, table)
        statistics = Statistics(values.get("divergent__"))
        return Draws({n: _constrained(v) for n, v in values.items()}, statistics=statistics)
    if len(paths) > 1:
        raise InputError(f"Name one NetCDF file, or only CSV files, and not {listing(paths)}.")
    return Draws({name: _constrained(value) for name, value in read_netcdf(paths[0]).items()})


def _constrained(draws: Array) -> Array:
    """Restores a sum or a length that all of the draws keep, up to rounding."""
    if draws.ndim < 3 or draws.dtype.kind != "f":
        return draws
    values: Floats = draws.astype(np.float64)
    for axis in range(2, values.ndim)[::-1][:2]:
        if values.shape[axis] < 2:
            continue
        total, size = (each.sum(axis, keepdims=True) for each in (values, np.abs(values)))
        length = np.linalg.norm(values, axis=axis, keepdims=True)
        if (values >= 0).all() and (np.abs(total - 1) < _ROUNDING).all():
            values = values / total
        elif (np.abs(total) < _ROUNDING * size).all():
            values = values - total / values.shape[axis]
        elif (np.abs(length - 1) < _ROUNDING).all():
            values = values / length
    return values
