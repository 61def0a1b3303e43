"""Tells from their names which data set each of many files belongs to."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from sbcflow._errors import InputError, listing

_NUMBER = re.compile(r"\d+")
# CmdStanR ends each name with six random hexadecimal digits.
_RANDOM_ENDING = re.compile(r"(?<=\d)-[0-9a-f]{6}(?=\.csv)")
_TIME = re.compile(r"\d{12,}")
# With fewer different values, a number beside others might count the chains.
_FEWEST = 10
_NAME_THEM = "Put each fit in the folder of its data set, or name the files like fit_7.nc."


def by_number(files: Sequence[Path], known: Collection[int] | None = None) -> dict[int, list[Path]]:
    """Their paths must differ only in numbers, one of which is clearly that of the data set."""
    root = os.path.commonpath([file.absolute().parent for file in files])
    names = [_RANDOM_ENDING.sub("", os.path.relpath(file, root)) for file in files]
    require_one_kind(files, names)
    each = (map(int, _NUMBER.findall(_TIME.sub("", name))) for name in names)
    places = set(zip(*each, strict=True))
    most = max((len(set(place)) for place in places), default=0)
    likely = [place for place in places if 2 * len(set(place)) > most]
    fitting = [place for place in likely if known is None or set(place) <= set(known)]
    if known is not None and len(likely) == 1 and not fitting:
        stray = next(f for f, number in zip(files, likely[0], strict=True) if number not in known)
        raise InputError(
            f"{stray} has the number of no data set: those run from {min(known)} to {max(known)}. "
            "Give each fit the number of the data set that it was made from."
        )
    if len(fitting) != 1 or (len(places) > 1 and most < _FEWEST):
        raise InputError(
            f"The names of {listing(files, 3)} do not show which number is that of the data set. "
            + _NAME_THEM
        )
    found = defaultdict(list)
    for file, number in zip(files, fitting[0], strict=True):
        found[number].append(file)
    return dict(sorted(found.items()))


def require_one_kind(files: Sequence[Path], names: Sequence[str]) -> None:
    """Two kinds of name may be two algorithms, whose errors would hide each other."""
    patterns = (_NUMBER.sub("0", _RANDOM_ENDING.sub("", name)) for name in names)
    examples = list(dict(zip(patterns, files, strict=True)).values())
    if len(examples) > 1:
        raise InputError(
            f"{examples[0]} and {examples[1]} are named in different ways, so they may not belong "
            f"together. Choose one kind with a pattern, as in --fits '{_pattern(examples[0])}'."
        )


def require_one_run(files: Sequence[Path]) -> None:
    """Of the files of one data set."""
    if len({tuple(_TIME.findall(file.name)) for file in files}) > 1:
        raise InputError(
            f"{listing(files, 3)} were written at different times, so they may be of different "
            "runs. Remove those of the earlier one."
        )


def _pattern(file: Path) -> str:
    return _NUMBER.sub("*", _RANDOM_ENDING.sub("-*", str(file)))
