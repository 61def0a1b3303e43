"""Works out what a table leaves unsaid, from a program's declarations: sizes, and labels' codes."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import NOTE, InputError, listing
from sbcflow._inputs.missing import Incomplete
from sbcflow._inputs.numbers import are_labels, is_missing
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import read
from sbcflow._types import Values

_ONE = t.Literal("1")
# In the order of the Unicode collation algorithm, which R uses. They all come before the digits.
_SIGNS = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
# Letters that it sorts as others, though they have no accent to take off.
_SPELLINGS = str.maketrans({"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d"})


def data_declarations(programs: Sequence[str], include_paths: Sequence[str]) -> list[t.Declare]:
    declared: list[t.Declare] = []
    for program in programs:
        # The compiler has a better message for a program that cannot be read.
        with suppress(InputError):
            declared += t.declared(read(Path(program), include_paths).data).values()
    return declared


def worked_out(
    declared: Sequence[t.Declare], data: Values, codes_labels: bool, notes: list[str]
) -> Values:
    """What to add to the data. Where two readings fit, that is a value that cannot be read."""
    given = [each for each in declared if each.name in data]
    columns = [each for each in given if each.type.base == "int" and len(each.type.shape) == 1]
    levels = _levels([each for each in columns if are_labels(data[each.name])], data)
    found: Values = {}
    if codes_labels:
        for name, own in levels.items():
            if isinstance(own, Incomplete):
                found[name] = own
                continue
            codes = {label: code for code, label in enumerate(own, 1)}
            found[name] = np.array([codes[label] for label in data[name]])
            shown = listing(f"{label} = {code}" for label, code in codes.items())
            notes.append(f"{NOTE}The labels of {name} were coded in alphabetical order: {shown}.")
    scalars = (each for each in declared if each.type.base == "int" and not each.type.shape)
    said = []
    for size in dict.fromkeys(each.name for each in scalars if each.name not in data):
        readings = dict(_lengths(size, given, data)) or _highest(size, columns, data, levels)
        if isinstance(readings, Incomplete):
            found[size] = readings
        elif len(set(readings.values())) > 1:
            each = listing(f"{value} by {reason}" for reason, value in readings.items())
            found[size] = Incomplete(None, f"{size} could be {each}. Make the data agree.")
        elif readings:
            reason, found[size] = next(iter(readings.items()))
            said.append(f"{size} = {found[size]:,} from {reason}")
    if said:
        sizes = listing(said, 20)
        notes.append(f"{NOTE}The data do not give every size, so the model was given {sizes}.")
    return found


def _upper(column: t.Declare) -> str | None:
    limit = column.type.bound("upper")
    return limit.name if isinstance(limit, t.Name) else None


def _levels(columns: Sequence[t.Declare], data: Values) -> dict[str, list[str] | Incomplete]:
    """Columns with one upper bound share their labels, as a home and an away team do."""
    own = {each.name: set(data[each.name]) for each in columns}
    shared: dict[str | None, set[str]] = defaultdict(set)
    for each in columns:
        shared[_upper(each)] |= own[each.name]
    found: dict[str, list[str] | Incomplete] = {}
    for each in columns:
        labels = shared[_upper(each)] if _upper(each) else own[each.name]
        if problem := _problem(each, labels, data):
            found[each.name] = Incomplete(data[each.name], f"'{each.name}' {problem}")
        else:
            found.setdefault(each.name, sorted(labels, key=_as_in_r))
    for first, second in combinations(columns, 2):
        one, other = own[first.name], own[second.name]
        are_joined = _upper(first) is not None and _upper(first) == _upper(second)
        is_unbounded = not (_upper(first) and _upper(second))
        if are_joined:
            is_unclear = one.isdisjoint(other)
        else:
            is_unclear = is_unbounded and one != other and not one.isdisjoint(other)
        if is_unclear:
            problem = (
                f"It is not clear whether '{first.name}' and '{second.name}' have labels of the "
                "same things. Give both columns as numbers."
            )
            found |= {n: Incomplete(data[n], problem) for n in (first.name, second.name)}
    return found


def _problem(column: t.Declare, labels: set[Any], data: Values) -> str:
    for label in labels:
        if not isinstance(label, str) or is_missing(label):
            return (
                f"has the label {label!r}, which is read as a missing value. Fill it in or rename "
                "it, or remove that row."
            )
    if column.type.bound("lower") not in (None, _ONE):
        return (
            f"holds labels ({listing(sorted(labels), 3)}), but is not declared to start at 1, so "
            "their codes are not known. Give it as numbers."
        )
    if len({" ".join(label.split()).casefold() for label in labels}) < len(labels):
        return "has labels that differ only in case or spaces. Spell each alike, or give numbers."
    limit = column.type.bound("upper")
    stated = int(limit.text) if isinstance(limit, t.Literal) else data.get(str(_upper(column)))
    if isinstance(stated, int | float) and stated != len(labels):
        return (
            f"has {len(labels)} different labels, but may go up to {stated:g}, so their codes are "
            "not known. Give it as numbers."
        )
    return ""


def _as_in_r(label: str) -> tuple[Any, ...]:
    """The order of R in an English locale: signs, digits, letters; then accents; then case."""
    spelt = unicodedata.normalize("NFD", label.casefold())
    plain = (each for each in spelt.translate(_SPELLINGS) if not unicodedata.combining(each))
    return [(each.isalnum(), _SIGNS.find(each), each) for each in plain], spelt, label.swapcase()


def _lengths(size: str, given: Sequence[t.Declare], data: Values) -> Iterator[tuple[str, int]]:
    for each in given:
        value = data[each.name]
        value = value.content if isinstance(value, Incomplete) else value
        shape = (len(value),) if isinstance(value, list) else np.shape(value) or (1,)
        if len(shape) == len(each.type.shape):
            for axis, (stated, length) in enumerate(zip(each.type.shape, shape, strict=True)):
                if stated == t.Name(size):
                    what = "length" if len(shape) == 1 else f"dimension {axis + 1}"
                    yield f"the {what} of {each.name}", length


def _highest(
    size: str, columns: Sequence[t.Declare], data: Values, levels: dict[str, Any]
) -> dict[str, int] | Incomplete:
    """The number of groups, from the columns that say which group each row is in."""
    bounded = [each for each in columns if _upper(each) == size]
    for each in bounded:
        if each.name in levels:
            own = levels[each.name]
            return own if isinstance(own, Incomplete) else {f"the labels of {each.name}": len(own)}
    # The model and the simulator may both declare a column.
    indices = list(dict.fromkeys(c.name for c in bounded if c.type.bound("lower") == _ONE))
    for name in indices:
        if isinstance(data[name], Incomplete):
            return Incomplete(None, data[name].problem)
    if not indices or not all(isinstance(data[name], np.ndarray) for name in indices):
        return {}
    codes = np.unique(np.concatenate([data[name].ravel() for name in indices]))
    if len(codes) and np.array_equal(codes, np.arange(len(codes)) + 1):
        return {f"the largest value of {listing(indices)}": len(codes)}
    found = f"They were read as {listing(f'{code:g}' for code in codes)}"
    if np.array_equal(codes, [0, 1]):
        found += ", as F and T would be too"
    return Incomplete(
        None,
        f"{size} is not in the data, and the values of {listing(indices)} do not count from 1 "
        f"without gaps. {found}. Number the groups from 1, or give {size} in another --data file.",
    )
