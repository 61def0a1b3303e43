"""One fit in ArviZ's layout, which needs only xarray."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sbcflow._cache.values import numeric
from sbcflow._errors import InputError
from sbcflow._results.verdicts.replications import Replication
from sbcflow._types import Array, Values
from sbcflow._workers.services.quantities import layout

if TYPE_CHECKING:
    import xarray

_SAMPLE = ("chain", "draw")


def data_tree(replication: Replication, observed: Sequence[str]) -> "xarray.DataTree":
    import xarray

    if not hasattr(xarray, "DataTree"):
        raise InputError("to_arviz needs xarray 2024.10 or later. Run: pip install -U xarray")
    simulation, fit, outcome = replication
    variables = layout(outcome.shapes).split(outcome.everything)
    if clashing := [name for name in variables if name in _SAMPLE]:
        raise InputError(
            f"ArviZ cannot hold a variable that is called '{clashing[0]}'. Rename it in the "
            "model, or use `draws`."
        )
    order = _by_chain(fit.get("chain"), outcome.everything.shape[1] - 1)
    statistics = {}
    if "diverging" in fit:
        statistics["diverging"] = fit["diverging"][order]
    if "log_density" in fit:
        statistics["lp"] = fit["log_density"][1:][order]
    groups = {
        "posterior": _dataset({n: value[1:][order] for n, value in variables.items()}, _SAMPLE),
        "sample_stats": _dataset(statistics, _SAMPLE),
        "observed_data": _dataset(numeric(simulation["values"], observed)),
        "truth": _dataset({name: value[0] for name, value in variables.items()}),
    }
    return xarray.DataTree.from_dict({name: each for name, each in groups.items() if each})


def _by_chain(chain: Array | None, count: int) -> Array:
    """The positions of the draws as (chains, draws).

    Chains that gave unequal numbers are put end to end, since no draw may be left out.
    """
    if chain is None:
        return np.arange(count)[None]
    order, sizes = np.argsort(chain, kind="stable"), np.unique(chain, return_counts=True)[1]
    return order.reshape(len(sizes) if len(set(sizes)) == 1 else 1, -1)


def _dataset(arrays: Values, leading: tuple[str, ...] = ()) -> "xarray.Dataset":
    import xarray

    variables: Values = {}
    coordinates: Values = {}
    for name, value in arrays.items():
        own = (f"{name}_dim_{axis}" for axis in range(np.ndim(value) - len(leading)))
        dimensions = (*leading, *own)
        variables[name] = (dimensions, np.array(value))
        coordinates |= dict(zip(dimensions, map(np.arange, np.shape(value)), strict=True))
    return xarray.Dataset(variables, coordinates)
