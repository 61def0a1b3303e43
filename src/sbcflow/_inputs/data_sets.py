"""The true values and data behind fits that were made elsewhere, and the files of those fits."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs.arrays import Arrays
from sbcflow._inputs.data import load_data
from sbcflow._inputs.documents import parse_json
from sbcflow._inputs.missing import Incomplete
from sbcflow._inputs.numbered_files import by_number, require_one_kind, require_one_run
from sbcflow._inputs.text import read_bytes

# What `sbcflow simulate` writes: one ABOUT, and for each data set a folder with DATA and TRUTH.
ABOUT, DATA, TRUTH = "simulations.json", "data.json", "truth.json"

_NUMBERINGS = ("replication", "sim_id", "sim", "simulation", "dataset_id", "dataset", "rep", "id")
_OF_DRAWS = re.compile(r"\.(csv|tsv|nc|netcdf|rds|rdata|rda|parquet|npz)(\.gz)?\Z", re.IGNORECASE)
_OF_NO_FIT = re.compile(r"truth|diagnostic|profile|summary", re.IGNORECASE)
_COMPARED = 20


@dataclass(frozen=True)
class DataSets:
    # By the number of each data set.
    truths: dict[int, Arrays]
    # Only what differs between them. It is read when it is needed, since it may be large.
    data: Callable[[int], Arrays] = lambda number: {}
    data_files: Mapping[int, Path] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_data_sets(path: Path) -> DataSets:
    """From a table of truths, or from a folder with such a table or a file for each data set."""
    if not path.is_dir():
        return _from_table(path)
    files = [file for file in _files_in(path) if file.suffix == ".json"]
    of_truths = [file for file in files if "truth" in str(file.relative_to(path)).lower()]
    if tables := [file for file in sorted(path.glob("truths.*")) if file.is_file()]:
        if len({*tables, *of_truths}) > 1:
            raise InputError(
                f"{listing(dict.fromkeys([*tables, *of_truths]), 3)} may each hold the true "
                "values. Name the table itself, and give --fits; or remove it."
            )
        return _from_table(tables[0])
    if not of_truths:
        raise InputError(
            f"{path} holds no true values to rank. Name the folder that `sbcflow simulate` wrote, "
            f"or a table of true values, and add --fits {path}."
        )
    numbered = _one_each(of_truths)
    truths = {number: _numbers(file) for number, file in numbered.items()}
    beside = {number: file.with_name(DATA) for number, file in numbered.items()}
    is_whole = len(set(beside.values())) == len(beside) and all(map(Path.is_file, beside.values()))
    return _with_data(truths, beside if is_whole else {}, _warnings(path / ABOUT))


def fit_files(
    places: Sequence[str], data_sets: DataSets, out: Path | None
) -> dict[int, list[Path]]:
    """Each of `places` is a folder, a file or a pattern. `out` is the results folder."""
    files = sorted({file for place in places for file in _candidates(place, out)})
    if not files:
        raise InputError(
            f"There are no fits in {listing(places, 3)}. Save them there as CmdStan's CSV files, "
            "NetCDF or RDS, or say where they are with --fits."
        )
    found = _by_folder(files, data_sets.data_files) or by_number(files, data_sets.truths)
    usual = Counter(map(len, found.values())).most_common(1)[0][0]
    for own in found.values():
        require_one_run(own)
        if len(own) > usual > 1 or len(own) == 2 * usual:
            raise InputError(
                f"{listing(own, 3)} are {len(own)} files of one fit, where most have {usual}. "
                "Remove any that are left from another run."
            )
    return found


def _by_folder(files: Sequence[Path], data_files: Mapping[int, Path]) -> dict[int, list[Path]]:
    """Empty unless each file lies in the folder of a data set."""
    numbers = {file.parent.resolve(): number for number, file in data_files.items()}
    found = defaultdict(list)
    for file in files:
        folder = next((parent for parent in file.resolve().parents if parent in numbers), None)
        if folder is None:
            return {}
        found[numbers[folder]].append(file)
    root = os.path.commonpath(list(numbers))
    require_one_kind(files, [os.path.relpath(file.resolve(), root) for file in files])
    return dict(found)


def _candidates(place: str, out: Path | None) -> Iterator[Path]:
    named = [place] if Path(place).exists() else glob.glob(place, recursive=True)  # noqa: PTH207
    for path in map(Path, named):
        if not path.is_dir():
            yield path
        for file in _files_in(path):
            name = str(file.relative_to(path))
            is_result = out and out.resolve() in file.resolve().parents[: name.count("/")]
            is_fit = _OF_DRAWS.search(name) and not _OF_NO_FIT.search(file.name)
            if is_fit and not is_result and re.search(r"\d", f"{path.name}/{name}"):
                yield file


def _files_in(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] != ".")
        yield from (Path(parent, name) for name in sorted(names) if name[0] != ".")


def _one_each(files: Sequence[Path]) -> dict[int, Path]:
    found = by_number(files)
    for own in found.values():
        if len(own) > 1:
            raise InputError(f"{listing(own, 3)} have the same number. Keep one of them.")
    return {number: own[0] for number, own in found.items()}


def _numbers(file: Path) -> Arrays:
    """With NaN for what is missing."""
    read = load_data([str(file)]).items()
    values = {name: each.content if isinstance(each, Incomplete) else each for name, each in read}
    return {n: np.asarray(v) for n, v in values.items() if isinstance(v, int | float | np.ndarray)}


def _with_data(
    truths: dict[int, Arrays], files: Mapping[int, Path], warnings: list[str]
) -> DataSets:
    if not files:
        return DataSets(truths, warnings=warnings)
    first, *others = map(_numbers, list(files.values())[:_COMPARED])
    varying = {
        name
        for other in others
        for name in other
        if not np.array_equal(other[name], first.get(name, ()), equal_nan=True)
    }

    def data(number: int) -> Arrays:
        return {name: v for name, v in _numbers(files[number]).items() if name in varying}

    return DataSets(truths, data, files, warnings)


def _warnings(about: Path) -> list[str]:
    stated = parse_json(read_bytes(about), about, []) if about.is_file() else {}
    return list(map(str, stated.get("warnings", ()))) if isinstance(stated, dict) else []


def _from_table(path: Path) -> DataSets:
    columns = {name: values for name, values in _numbers(path).items() if values.ndim}
    return numbered_rows(columns, str(path), None)


def numbered_rows(columns: Arrays, source: str, otherwise: Sequence[int] | None) -> DataSets:
    """By the column that numbers them, or `otherwise`."""
    name = next((name for name in _NUMBERINGS if name in columns), None)
    if name and otherwise is not None and name != _NUMBERINGS[0]:
        name = None
    if not name and otherwise is None:
        raise InputError(
            f"{source} does not say which data set each row is of. Add a column 'replication', "
            "with the numbers that the fits have in their names."
        )
    numbers = np.asarray(columns[name] if name else otherwise)
    is_whole = numbers.ndim == 1 and (numbers % 1 == 0).all() and (numbers >= 0).all()
    if not is_whole or {len(each) for each in columns.values()} != {len(set(numbers.tolist()))}:
        place = f"'{name}'" if name else "its index"
        raise InputError(
            f"{source} must have one row for each data set, with its own whole number in "
            f"{place}, and a column for each true value."
        )
    values = {other: each for other, each in columns.items() if other != name}
    rows = enumerate(numbers.astype(np.int64).tolist())
    return DataSets({n: {other: each[i] for other, each in values.items()} for i, n in rows})
