"""What `sbcflow.analyze` is given, as finished fits: arrays, a fit for each data set, or files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cli.objects import as_array
from sbcflow._config.paths import at_home
from sbcflow._engines.python.labels import Labels
from sbcflow._errors import InputError
from sbcflow._inputs.data_sets import DataSets, fit_files, numbered_rows, read_data_sets
from sbcflow._inputs.draws import arranged
from sbcflow._inputs.labelled import Axis, Labelled
from sbcflow._results.elsewhere.given import Given, from_arrays, from_fits

# Tables have a row for each number up to the largest.
_LARGEST_NUMBER = 1_000_000


def finished_fits(
    truths: Any,
    draws: Any,
    data: Any = None,
    names: Sequence[str] | None = None,
    axes: str | None = None,
    out: Path | None = None,
) -> Given:
    if not _is_path(truths) and not _are_fits(truths, draws):
        if draws is None:
            raise InputError("`draws` is missing. Give those, or the path of a folder of fits.")
        return from_arrays(arranged(_arrays(truths), _arrays(draws), _arrays(data), names, axes))
    if names is not None or axes is not None or (_is_path(truths) and data is not None):
        raise InputError(
            "`names` and `axes` are only for draws in one array, and `data` only for true values "
            "in arrays. Leave them out."
        )
    labels: dict[str, Labels] = {}
    if _is_path(truths):
        data_sets = read_data_sets(path := at_home(truths))
        draws = (path if path.is_dir() else path.parent) if draws is None else draws
    else:
        data_sets, labels = _of_arrays(truths, data)
    if max(data_sets.truths) > _LARGEST_NUMBER:
        raise InputError(
            f"One data set has the number {max(data_sets.truths):,}. Count them from 0 or from 1."
        )
    return from_fits(data_sets, _by_number(draws, data_sets, out), labels)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _are_fits(truths: Any, draws: Any) -> bool:
    if isinstance(draws, Mapping):
        return bool(draws) and all(hasattr(key, "__index__") for key in draws)
    is_named = isinstance(truths, Mapping) or hasattr(truths, "columns")
    return _is_path(draws) or (is_named and isinstance(draws, list | tuple))


def _by_number(draws: Any, data_sets: DataSets, out: Path | None) -> dict[int, Any]:
    draws = [draws] if _is_path(draws) else draws
    if isinstance(draws, Mapping) and all(hasattr(key, "__index__") for key in draws):
        return {int(number): _as_files(fit) for number, fit in draws.items()}
    if not isinstance(draws, list | tuple):
        raise InputError("Beside a file of true values, `draws` must be a path, or a list of fits.")
    if any(map(_is_path, draws)):
        places = [str(at_home(each)) for each in draws if _is_path(each)]
        return dict(fit_files(places, data_sets, out))
    if len(draws) != len(data_sets.truths) or any(isinstance(_as_files(f), list) for f in draws):
        raise InputError(
            f"There are {len(data_sets.truths):,} data sets, and `draws` has {len(draws):,} items. "
            "Give one fit object for each, with None for one that failed; or give a dict of fits "
            "by the numbers of their data sets."
        )
    return dict(zip(data_sets.truths, draws, strict=True))


def _as_files(fit: Any) -> Any:
    files = fit if isinstance(fit, list | tuple) else [fit]
    return list(map(at_home, files)) if all(map(_is_path, files)) else fit


def _of_arrays(truths: Any, data: Any) -> tuple[DataSets, dict[str, Labels]]:
    """They are matched by their labels as arrays of draws are, with the truths as those."""
    true = _arrays(truths)
    if not isinstance(true, Mapping):
        raise InputError("Beside separate fits, `truths` must be a dict of arrays or a DataFrame.")
    drawn = {
        name: Labelled(each.values[None], (Axis("draw"), *each.axes)).moved((1, 0))
        for name, each in true.items()
        if each.axes
    }
    arrays = arranged(true, drawn, _arrays(data), None, "replication,draw")
    index = np.asarray(next(iter(arrays.axes.values()))[0].labels)
    numbers = index.tolist() if index.dtype.kind in "iu" else range(arrays.size[0])
    data_sets = numbered_rows(arrays.truths, "`truths`", numbers)
    rows = {number: row for row, number in enumerate(data_sets.truths)}
    labels = {name: list(map(_as_text, own[1:])) for name, own in arrays.axes.items()}
    labels = {name: own for name, own in labels.items() if any(texts for _, texts in own)}
    with_data = replace(data_sets, data=lambda n: {k: v[rows[n]] for k, v in arrays.data.items()})
    return with_data, labels


def _as_text(axis: Axis) -> tuple[str | None, list[str]]:
    return str(axis.name) if axis.name else None, list(map(str, axis.labels or ()))


def _arrays(values: Any) -> Any:
    if hasattr(values, "columns"):
        values = {name: values[name] for name in values.columns}
    if isinstance(values, Mapping):
        return {name: Labelled.of(value, as_array(value)) for name, value in values.items()}
    return None if values is None else Labelled.of(values, as_array(values))
