"""The folder of a compiled program, and what to say when stanli cannot run it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from sbcflow._errors import EngineGapError

OUTLINE = "outline.json"
TRY_CMDSTAN = "If the program and its data are right, use CmdStan: engines: {stan: cmdstan}."

_MISSING = re.compile(r"(?:unsupported|region:|unknown) (?:function|density|operator) '?(\w+)")
_MOST_PLACES = 3


def mir_file(folder: Path, constants: bool, generated: bool) -> Path:
    """With or without the densities' constants, and the generated quantities."""
    return folder / f"program{'_normalised' * constants}{'_short' * (not generated)}.mir"


def require_supported(message: str, calls: Mapping[str, Sequence[str]]) -> None:
    """Raises if that message of stanli's is about a function that it lacks."""
    # It may first say why a faster way of running the program was given up.
    for name in _MISSING.findall(message)[-1:]:
        raise lacking(name, calls)


def lacking(function: str, calls: Mapping[str, Sequence[str]]) -> EngineGapError:
    places = calls.get(function, [])
    where = "; or ".join(places[:_MOST_PLACES]) + ": " * bool(places)
    return EngineGapError(
        f"{where}the embedded engine lacks the function {function}, or this form of it. "
        "Write it another way, or use CmdStan: engines: {stan: cmdstan}.",
        function,
    )
