"""What an engine provides. A new engine is one module that fits `Engine`, named in `registry`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from sbcflow._types import Array, Floats, Values


class FitError(Exception):
    """The engine gave up on this data set; the message is recorded and the batch goes on."""


class MissingData(FitError):
    """The fit needs the variable `name`, which it was not given."""

    def __init__(self, name: str) -> None:
        super().__init__(f"the fit needs '{name}', which is not in its data")
        self.name = name


@dataclass(frozen=True)
class Variable:
    """One declaration of a program."""

    integer: bool
    dimensions: int


@dataclass(frozen=True)
class Declarations:
    """What a program reads and what it samples, according to its compiler."""

    data: Mapping[str, Variable]
    # Complete once the program has run.
    parameters: tuple[str, ...]


@dataclass
class Draws:
    """The outcome of one fit."""

    # Each of shape (chains, draws, *shape of the variable).
    values: dict[str, Array]
    # Shape (chains, draws); may differ from `Fitter.log_density` by a constant.
    log_density: Floats | None = None
    # Any of: divergences, treedepth, treedepth_hits, ebfmi.
    diagnostics: dict[str, float] = field(default_factory=dict)
    # Reasons to distrust a fit that is still ranked, such as "iteration_limit".
    flags: list[str] = field(default_factory=list)


class Program(Protocol):
    @property
    def declarations(self) -> Declarations | None:
        """None where no compiler can say; a fit then raises MissingData for what it lacks."""


class Simulator(Program, Protocol):
    def simulate(self, data: Values, seed: int) -> Values:
        """One draw of the parameters and the data."""


class Fitter(Program, Protocol):
    # False where draws are independent by construction, so that thinning has no use.
    markov: bool

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        """At least `draws` draws per chain; the same seed gives the same draws."""

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        """The log density at each point of the parameters, or None if the engine has none."""


class Engine(Protocol):
    """The functions of an engine's module. Only the last three may start the engine."""

    def problem(self, compiling: bool = True) -> str | None:
        """What is missing and how to get it, or None; `compiling` if it must build a program."""

    def versions(self, executable: Path | None = None) -> dict[str, str]:
        """Versions of what does the work; the first one is named in figures and tables.

        Only an engine that runs built executables is ever given one.
        """

    def fitter(
        self, program: Path | str | None, algorithm: str, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        """`program` is the folder that `build` filled, or a `file.py:function`."""

    def simulator(self, program: Path | str) -> Simulator:
        """Only for engines that simulate."""

    def build(self, source: Path, folder: Path) -> None:
        """Compile a program into `folder`; only for engines that have programs to compile."""
