"""The folder of a compiled program, and what to say when stanli cannot run it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sbcflow._errors import EngineGapError

OUTLINE = "outline.json"
# The programs of `reference.py`.
DENSITY, OUTPUTS, PARAMETERS = "density.mir", "outputs.mir", "parameters.mir"
# Before the name of any form: the same, with its equations solved as exactly as they can be.
TIGHT = "tight_"
# The density's further data: the parameters' values in Stan's order, their number, and the log of
# their Jacobian.
VALUES, COUNT, JACOBIAN = "sbcflow_values", "sbcflow_count", "sbcflow_jacobian"
USE_CMDSTAN = "CmdStan: add --engine cmdstan, or in a config set engines: {stan: cmdstan}."
TRY_CMDSTAN = f"If the program and its data are right, use {USE_CMDSTAN}"

_MISSING = re.compile(r"(?:unsupported|region:|unknown) (?:function|density|operator) '?(\w+)")
# What it says of statements that Stan allows.
_CANNOT_RUN = re.compile(
    "inlining too deep|return without a function|must be int data|needs a fixed lower bound"
)
_MOST_PLACES = 3


@dataclass(frozen=True)
class Form:
    """One of the forms in which a program is compiled."""

    # Whether its densities keep their constants.
    constants: bool = False
    generated_quantities: bool = True
    as_one_branch: bool = False

    @property
    def file(self) -> str:
        name = "program"
        if self.constants:
            name += "_normalised"
        if not self.generated_quantities:
            name += "_short"
        if self.as_one_branch:
            name += "_one_branch"
        return f"{name}.mir"


def read_forms(folder: Path) -> dict[str, str]:
    return {file.name: file.read_text(encoding="utf-8") for file in folder.glob("*.mir")}


def require_supported(message: str, calls: Mapping[str, Sequence[str]]) -> None:
    """Raises if that message of stanli's is about a function or a construct that it lacks."""
    if _CANNOT_RUN.search(message):
        raise EngineGapError(
            f"the embedded engine cannot run this program as it is written ({message:.300}). "
            f"Write it another way, or use {USE_CMDSTAN}"
        )
    if missing := _MISSING.findall(message):
        # It may first say why a faster way of running the program was given up.
        raise lacking(missing[-1], calls)


def lacking(function: str, calls: Mapping[str, Sequence[str]]) -> EngineGapError:
    places = calls.get(function, [])
    where = "; or ".join(places[:_MOST_PLACES]) + ": " if places else ""
    return EngineGapError(
        f"{where}the embedded engine lacks the function {function}, or this form of it. "
        f"Write it another way, or use {USE_CMDSTAN}",
        function,
    )
