"""Elements are matched by position, so labels that say otherwise stop the preflight."""

from collections.abc import Collection
from typing import Any

from sbcflow._errors import InputError, listing

# For each axis of a variable: its name, if it has one, and its labels.
Labels = list[tuple[str | None, list[str]]]


def labels_of(value: Any, of_draws: Collection[str] | None = None) -> Labels:
    """Of a pandas or xarray value, less the axes of its chains and draws if it holds draws."""
    if hasattr(value, "iloc"):
        axes = value.axes if of_draws is None else value.axes[1:]
        return [(None, list(map(str, axis))) for axis in axes]
    dims = [dim for dim in getattr(value, "dims", ()) if str(dim).lower() not in (of_draws or ())]
    return [(str(dim), list(map(str, value.indexes.get(dim, ())))) for dim in dims]


def require_same_order(name: str, truth: Labels, drawn: Labels, reference: str) -> None:
    dims = ([dim for dim, _ in side if dim] for side in (truth, drawn))
    pairs = [tuple(dims), *((a[1], b[1]) for a, b in zip(truth, drawn, strict=False))]
    for simulated, fitted in pairs:
        if simulated != fitted and sorted(simulated) == sorted(fitted):
            raise InputError(
                f"{reference} returns '{name}' in the order {listing(fitted, 4)}, but its true "
                f"values are in the order {listing(simulated, 4)}. Put both in the same order."
            )
