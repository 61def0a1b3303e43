"""Finished fits, in one form whether they came as arrays, as objects or as files."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._engines.python.axes import Axes, as_draws
from sbcflow._engines.python.containers import gather_elements, take_apart
from sbcflow._engines.python.labels import Labels, require_same_order
from sbcflow._errors import InputError, listing
from sbcflow._inputs.arrays import Arrays, repeated_rows
from sbcflow._inputs.data_sets import DataSets
from sbcflow._inputs.draws import Replications
from sbcflow._inputs.fits import FitFile, read_fit_file
from sbcflow._inputs.references import labelled_elements
from sbcflow._protocol import Draws, FitError, Statistics
from sbcflow._workers.services.quantities import conform, shapes_of


@dataclass(frozen=True)
class Given:
    # Those of the data sets, which the next three are called with.
    numbers: Sequence[int]
    truth: Callable[[int], Arrays]
    data: Callable[[int], Arrays]
    # Raises FitError if there is no usable one.
    fit: Callable[[int], Draws]
    # Whether the draws are plain arrays with no axis for chains, and so may be independent.
    is_plain: bool = False
    warnings: list[str] = field(default_factory=list)
    # By quantity, its name with any labels of its coordinates.
    labels: dict[str, str] = field(default_factory=dict)


def from_arrays(arrays: Replications) -> Given:
    def fit(index: int) -> Draws:
        chains = arrays.chains or 1
        values = {n: v[index].reshape(chains, -1, *v.shape[2:]) for n, v in arrays.draws.items()}
        return Draws(values, may_interleave=not arrays.chains)

    return Given(
        range(arrays.size[0]),
        lambda index: {name: each[index] for name, each in arrays.truths.items()},
        lambda index: {name: each[index] for name, each in arrays.data.items()},
        fit,
        not arrays.chains,
        arrays.warnings,
        arrays.labels,
    )


def from_fits(data_sets: DataSets, fits: Mapping[int, Any], axes: Mapping[str, Labels]) -> Given:
    """Each fit is a list of files, or what a fit function may return. `axes` are the truths'."""
    truths = {number: dict(values) for number, values in data_sets.truths.items()}
    for values in truths.values():
        gather_elements(values, (), "the true values")
    for number in fits:
        if number not in truths:
            raise InputError(
                f"There is a fit {number}, but the data sets run from {min(truths)} to "
                f"{max(truths)}. Give each fit the number of the data set that it was made from."
            )
    reader = _Reader(replace(data_sets, truths=truths), fits, axes)
    shared, labels = reader.survey()
    ranked = {n: _as_rounded(own, shared, reader.digits) for n, own in truths.items()}
    _require_no_copies(truths, shared)
    others = dict.fromkeys(n for own in truths.values() for n in own if n not in shared)
    warnings = list(data_sets.warnings)
    if others:
        warnings.append(f"The fits have no draws of {listing(others)}, so those were not checked.")
    return Given(
        sorted(truths),
        ranked.__getitem__,
        data_sets.data,
        reader.fit,
        warnings=warnings,
        labels=labels,
    )


def _as_rounded(truth: Arrays, names: list[str], digits: int | None) -> Arrays:
    """As the draws are, since a true value that lies between two of their values never ties."""
    own = {name: value for name, value in truth.items() if name in names}
    if digits is None:
        return own
    return {name: np.char.mod(f"%.{digits}g", v).astype(np.float64) for name, v in own.items()}


def _require_no_copies(truths: dict[int, Arrays], names: list[str]) -> None:
    columns = [[own.get(name, np.empty(0)) for own in truths.values()] for name in names]
    stacked = [np.array(column) for column in columns if len(set(map(np.shape, column))) == 1]
    if stacked and (problem := repeated_rows(stacked)):
        raise InputError(problem)


class _Reader:
    def __init__(
        self, data_sets: DataSets, fits: Mapping[int, Any], axes: Mapping[str, Labels]
    ) -> None:
        self._data_sets, self._fits, self._axes = data_sets, fits, dict(axes)
        self._names = list(dict.fromkeys(n for own in data_sets.truths.values() for n in own))
        counts = Counter(len(fit) for fit in fits.values() if isinstance(fit, list))
        self._usual_files = counts.most_common(1)[0][0] if counts else 0
        self._numbers = {_folder_and_name(file): n for n, file in data_sets.data_files.items()}
        # The fewest significant digits of any file that has been read.
        self.digits: int | None = None

    def survey(self) -> tuple[list[str], dict[str, str]]:
        """Settles which variables are ranked, from a few fits. Also returns their labels."""
        found: dict[str, tuple[int, ...]] = {}
        problems, usable = [], 0
        # At random, since the first fits may be of an earlier version of the model.
        for number in np.random.default_rng(0).permutation(list(self._fits)).tolist():
            try:
                found |= {n: v.shape[2:] for n, v in self._read(number).values.items()}
            except FitError as problem:
                problems.append(problem)
                continue
            usable += 1
            if usable == 10 or len(found) == len(self._names):
                break
        if not usable:
            example = problems[0] if problems else "none"
            raise InputError(f"None of the fits can be used. For one: {example}")
        self._names = [name for name in self._names if name in found]
        labels: dict[str, str] = {}
        for name in self._names:
            axes = [own for _, own in self._axes.get(name, ())]
            labels |= labelled_elements(name, found[name], axes)
        return self._names, labels

    def fit(self, number: int) -> Draws:
        draws, truth = self._read(number), self._data_sets.truths[number]
        absent = [name for name, _ in shapes_of(truth, self._names) if name not in draws.values]
        if absent:
            raise FitError(f"it has no draws of {listing(absent)}, as other fits have")
        return draws

    def _read(self, number: int) -> Draws:
        fit = self._fits.get(number)
        if fit is None or (isinstance(fit, list) and not fit):
            raise FitError("there is no fit of this data set")
        if not isinstance(fit, list):
            return self._draws(fit, number, f"fit {number}")
        if len(fit) < self._usual_files:
            raise FitError(f"it has {len(fit)} files, where most fits have {self._usual_files}")
        chains = []
        for path in fit:
            try:
                file = read_fit_file(path, self._names)
            except (InputError, OSError) as error:
                raise FitError(str(error)) from None
            self._require_own_data(file, path, number)
            if file.digits:
                self.digits = min(file.digits, self.digits or file.digits)
            chains.append(self._draws(file.content, number, str(path)))
        return _joined(chains, fit)

    def _require_own_data(self, file: FitFile, path: Path, number: int) -> None:
        fitted = self._numbers.get(_folder_and_name(Path(file.data_file)), number)
        if fitted != number:
            raise InputError(
                f"{path} is filed under data set {number}, but says that it was fitted to "
                f"{file.data_file}. Give each fit the number of its own data set."
            )
        data = self._data_sets.data(number) if file.observed else {}
        for name in data.keys() & file.observed.keys():
            own, seen = np.sort(data[name], None), np.sort(file.observed[name], None)
            if own.shape == seen.shape and not np.allclose(own, seen, 1e-4, 1e-6, equal_nan=True):
                raise InputError(
                    f"{path} was fitted to other values of {name} than those of data set "
                    f"{number}. Check its number, or fit it again. "
                    f"If your model transforms {name}, give the result another name."
                )

    def _draws(self, content: Any, number: int, source: str) -> Draws:
        truth = self._data_sets.truths[number]
        columns = content if isinstance(content, dict) else getattr(content, "columns", ())
        if ".log_weight" in list(columns):
            raise InputError(f"{source} has weighted draws. Resample them by their weights.")
        try:
            returned = take_apart(content, truth, source)
        except InputError as error:
            raise FitError(str(error)) from None
        has = {*returned.chains, *returned.plain}
        names = [name for name in self._names if name in truth and name in has]
        if not names:
            raise FitError(
                f"{source} has draws of {listing(sorted(n for n in has if n.isprintable()))}, and "
                f"the true values are those of {listing(truth)}. Name them alike."
            )
        for name in names:
            if name in returned.labelled:
                own = returned.labels(name)
                require_same_order(name, self._axes.setdefault(name, own), own, source)
        for arrays in (returned.chains, returned.plain):
            for name in set(arrays) - {*names, *returned.statistics.values()}:
                del arrays[name]
        draws = as_draws(returned, _axes_of(returned.plain, truth), 1, source)
        if mismatch := conform(shapes_of(truth, names), draws.values):
            raise FitError(f"{source}: {mismatch}")
        return draws


def _folder_and_name(file: Path) -> tuple[str, ...]:
    return file.parts[-2:]


def _axes_of(plain: Arrays, truth: Arrays) -> Axes:
    leading = {v.shape[: v.ndim - np.ndim(truth[n])] for n, v in plain.items() if n in truth}
    has_chains = leading and all(len(each) == 2 and each[0] < each[1] for each in leading)
    return "chain, draw" if has_chains else "draw"


def _joined(chains: list[Draws], files: Sequence[Path]) -> Draws:
    first = chains[0]
    if len(chains) == 1:
        return first
    sizes = [{name: each.shape for name, each in chain.values.items()} for chain in chains]
    if any(shape[0] > 1 for own in sizes for shape in own.values()):
        raise InputError(
            f"{listing(files, 3)} each hold a whole fit of one data set. Choose one kind with a "
            "pattern under --fits."
        )
    if any(own != sizes[0] for own in sizes):
        raise FitError("its chains differ in length, or in their variables")
    values = {name: np.concatenate([each.values[name] for each in chains]) for name in first.values}
    contents = {b"".join(each.tobytes() for each in chain.values.values()) for chain in chains}
    if len(contents) < len(chains) and any(
        np.ptp(each[0], axis=0).any() for each in values.values()
    ):
        raise InputError(
            f"Two of {listing(files)} hold the same draws. Give each chain a seed or id of its own."
        )
    each = zip(*(chain.statistics for chain in chains), strict=True)
    joined = (None if any(s is None for s in own) else np.concatenate(own) for own in each)
    return Draws(values, statistics=Statistics(*joined))
