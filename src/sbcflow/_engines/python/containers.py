"""Takes apart whatever a fit returned: a mapping, `Chains`, a DataFrame, xarray or ArviZ."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbcflow._cache.values import as_numpy, is_masked
from sbcflow._engines.python.chains import Chains
from sbcflow._engines.python.labels import Labels, labels_of
from sbcflow._errors import InputError, listing
from sbcflow._types import Array

# The names that samplers give to what is not a variable, by ours.
_STATISTICS = {
    "diverging": ("diverging", "divergent", "divergent__"),
    "log_density": ("log_density", "lp", "lp__", "logp"),
    "treedepth": ("tree_depth", "treedepth__"),
    "treedepth_hits": ("reached_max_treedepth",),
    "energy": ("energy", "energy__"),
}
_CHAIN = ("chain", "chains", "chain__", ".chain", "walker", "walkers")
_DRAW = ("draw", "draws", "sample", "samples", "iteration", "iter", "step", "steps")
_COUNTERS = (*_DRAW, "iter__", "draw__", ".iteration", ".draw")
_ELEMENT = re.compile(r"(.+?)(?:\[(\d+(?:\s*,\s*\d+)*)\]|((?:\.\d+)+)\.?)")


@dataclass
class Returned:
    # Those whose axes are known, as (chains, draws, ...), and those whose axes are not.
    chains: dict[str, Array] = field(default_factory=dict)
    plain: dict[str, Array] = field(default_factory=dict)
    # Names in one of those that are the sampler's statistics, by our name for each.
    statistics: dict[str, str] = field(default_factory=dict)
    # Whether one chain is all that is known of, though it may hold several.
    flat: bool = False
    # Those that came as pandas or xarray objects, as they came.
    labelled: dict[str, Any] = field(default_factory=dict)

    def labels(self, name: str) -> Labels:
        return labels_of(self.labelled[name], _CHAIN + _DRAW)


def take_apart(output: Any, simulated: Collection[str], reference: str) -> Returned:
    """A simulated name is always a variable, and never the element of one."""
    returned = Returned()
    statistics: Mapping[str, Any] = {}
    if isinstance(output, Chains):
        given = {"diverging": output.diverging, "log_density": output.log_density}
        statistics = {name: value for name, value in given.items() if value is not None}
    elif (posterior := _group(output, "posterior")) is not None:
        output, statistics = posterior, _group(output, "sample_stats") or {}
    named = _variables(output, simulated, returned, reference)
    _find_statistics(named, statistics, simulated, returned)
    known_axes = isinstance(output, Chains) or hasattr(output, "columns")
    kept = [*simulated, *returned.statistics.values()]
    for name, value in named.items():
        is_the_samplers = isinstance(name, str) and name.endswith("__")
        if name in kept or not is_the_samplers:
            _add(returned, name, value, known_axes, reference)
    for arrays in (returned.chains, returned.plain):
        gather_elements(arrays, simulated, reference)
    return returned


def _variables(
    output: Any, simulated: Collection[str], returned: Returned, reference: str
) -> dict[Any, Any]:
    values: Any
    if isinstance(output, Chains):
        values = output.values
    elif hasattr(output, "columns"):
        values = _columns(output, simulated, returned)
    elif hasattr(output, "dims") and hasattr(output, "name") and not isinstance(output, Mapping):
        values = {output.name: output}
    else:
        values = output
    values = getattr(values, "data_vars", values)
    if not isinstance(values, Mapping) or not values:
        raise InputError(
            f"{reference} returned {output!r:.60}. It must return a dict of names and draws, "
            "sbcflow.Chains, a DataFrame, or an xarray or ArviZ object."
        )
    return dict(values)


def _find_statistics(
    named: dict[Any, Any], apart: Mapping[str, Any], simulated: Collection[str], returned: Returned
) -> None:
    """Those that came `apart` join `named`, under names that no variable can have."""
    for ours, theirs in _STATISTICS.items():
        if found := [name for name in theirs if name in apart]:
            named[f"{ours}\0"] = apart[found[0]]
            returned.statistics[ours] = f"{ours}\0"
        # Among variables, only a name that no parameter is likely to have.
        distinctive = [name for name in theirs if name.endswith("__") or name == "diverging"]
        if found := [name for name in distinctive if name in named and name not in simulated]:
            returned.statistics[ours] = found[0]


def _group(output: Any, name: str) -> Any:
    """Of an InferenceData or a DataTree."""
    groups = getattr(output, "children", None)
    if groups is None and callable(getattr(output, "groups", None)):
        groups = output.groups()
    return output[name] if name in (groups or ()) else None


def _add(returned: Returned, name: Any, value: Any, known_axes: bool, reference: str) -> None:
    if hasattr(value, "iloc") or hasattr(value, "indexes"):
        returned.labelled[name] = value
    dims = [str(dim).lower() for dim in getattr(value, "dims", ())]
    if any(dim in _DRAW for dim in dims):
        value, known_axes = _by_dimension(value, returned), True
    elif any(dim in _CHAIN for dim in dims):
        raise InputError(
            f"{reference} returned '{name}' with the dimensions {listing(dims)}. Call that of the "
            "draws 'draw'."
        )
    array = _as_array(value)
    if not isinstance(name, str) or array is None or array.dtype.kind not in "biuf":
        raise InputError(
            f"{reference} returned {value!r:.60} for {name!r}. Names must be text, and draws real "
            "numbers in rectangular arrays."
        )
    arrays = returned.chains if known_axes else returned.plain
    arrays[name] = array


def _as_array(value: Any) -> Array | None:
    with suppress(TypeError, ValueError, RuntimeError):
        return as_numpy(np.ma.filled(value.astype(float), np.nan) if is_masked(value) else value)
    with suppress(TypeError, ValueError, RuntimeError):
        return np.array([as_numpy(item) for item in value])
    return None


def _by_dimension(value: Any, returned: Returned) -> Any:
    """An xarray value that has a dimension of draws, as (chains, draws, ...)."""
    drawn = next(dim for dim in value.dims if str(dim).lower() in _DRAW)
    if chain := [dim for dim in value.dims if str(dim).lower() in _CHAIN]:
        return value.transpose(chain[0], drawn, ...).values
    stacked = value.transpose(drawn, ...)
    labels = [stacked.coords[name].values for name in _CHAIN if name in stacked.coords]
    steps = [
        stacked.coords[name].values for name in _DRAW if name in stacked.coords and name != drawn
    ]
    if labels and labels[0].ndim:
        return stacked.values[_rows_by_chain(labels[0], steps[0] if steps else None)]
    returned.flat = True
    return stacked.values[None]


def _columns(frame: Any, simulated: Collection[str], returned: Returned) -> dict[Any, Array]:
    """A row per draw, with any chain and draw in columns or in the index."""
    if any(name in _CHAIN for name in getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index()
    columns = {name: np.asarray(frame[name]) for name in frame.columns}

    def take(*names: str) -> Array | None:
        found = [columns.pop(name) for name in names if name in columns and name not in simulated]
        return found[0] if found else None

    chain, step = take(*_CHAIN), take(*_COUNTERS)
    returned.flat = chain is None
    rows = np.arange(len(frame))[None] if chain is None else _rows_by_chain(chain, step)
    # A cell may hold a whole vector.
    return {n: (np.array(c.tolist()) if c.dtype.hasobject else c)[rows] for n, c in columns.items()}


def _rows_by_chain(chain: Array, step: Array | None) -> Array:
    """The positions of the rows, as (chains, draws)."""
    order = np.arange(len(chain)) if step is None else np.argsort(step, kind="stable")
    rows = [order[chain[order] == label] for label in np.unique(chain)]
    if len(set(map(len, rows))) > 1:
        # A random subset, say. End to end, they are still in order within each chain.
        return np.concatenate(rows)[None]
    return np.array(rows)


def gather_elements(arrays: dict[str, Array], simulated: Collection[str], reference: str) -> None:
    """`mu[1]` and `mu[2]`, `mu[0]` and `mu[1]`, or `mu.1` and `mu.2` become `mu`."""
    elements: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for name in arrays:
        if name in simulated:
            continue
        if match := _ELEMENT.fullmatch(name):
            index = tuple(map(int, re.findall(r"\d+", match[2] or match[3])))
            elements[match[1]][index] = name
        elif (variable := name.partition("[")[0]) in simulated and variable not in arrays:
            raise InputError(
                f"{reference} returned '{name}', and its place in '{variable}' is not known. "
                "Number the elements, or return the whole array."
            )
    for variable, cells in elements.items():
        if variable in arrays:
            continue
        first = min(min(index) for index in cells)
        shape = tuple(max(axis) + 1 - first for axis in zip(*cells, strict=False))
        order = []
        if np.prod(shape) == len(cells):
            order = [tuple(i + first for i in index) for index in np.ndindex(shape)]
        if first <= 1 and set(order) == set(cells):
            stacked = np.stack([arrays.pop(cells[index]) for index in order], axis=-1)
            arrays[variable] = stacked.reshape(*stacked.shape[:-1], *shape)
        elif variable in simulated:
            raise InputError(
                f"{reference} returned only some elements of '{variable}' "
                f"({listing(cells.values(), 4)}). Return them all, and choose under `quantities`."
            )
