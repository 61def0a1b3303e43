"""What a started engine provides: a simulator or a fitter, and what they take and return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypedDict

from sbcflow._types import Array, Floats, Values


class FitError(Exception):
    """The engine gave up on this data set; the message is recorded and the batch goes on."""


class MissingData(FitError):
    """The fit needs the variable `name`, which it was not given."""

    def __init__(self, name: str) -> None:
        super().__init__(f"the fit needs '{name}', which is not in its data")
        self.name = name


class BrokenConstraint(FitError):
    """A value of the variable `name` breaks a bound or the like in its declaration."""

    def __init__(self, name: str, detail: str) -> None:
        super().__init__(f"'{name}' breaks the constraint that it is declared with: {detail}")
        self.name, self.detail = name, detail


class RuledOut(FitError):
    """The model gives the true values no density, on account of `variables` if it can tell."""

    def __init__(self, reason: str, variables: Sequence[str], narrowly: bool | None) -> None:
        """`narrowly` is whether rounding could be all that is wrong; None if that is not known."""
        super().__init__(reason)
        self.variables, self.narrowly = variables, narrowly


@dataclass(frozen=True)
class Variable:
    """One declaration of a program."""

    integer: bool
    dimensions: int
    complex: bool = False
    # Of a tuple.
    members: tuple["Variable", ...] = ()


@dataclass(frozen=True)
class Declarations:
    """What a program reads and what it samples, according to its compiler."""

    data: Mapping[str, Variable]
    # Complete once the program has run.
    parameters: tuple[str, ...]
    # Those that surely have an improper prior.
    flat: tuple[str, ...] = ()


class Statistics(NamedTuple):
    """What a Hamiltonian sampler reports for each draw, in the shape (chains, draws)."""

    diverging: Array | None = None
    treedepth: Array | None = None
    treedepth_hits: Array | None = None
    energy: Array | None = None


@dataclass
class Draws:
    """The outcome of one fit."""

    # Each of shape (chains, draws, *shape of the variable).
    values: dict[str, Array]
    # Shape (chains, draws); may differ from `Fitter.log_density` by a constant.
    log_density: Floats | None = None
    statistics: Statistics = field(default_factory=Statistics)
    # Reasons to distrust a fit that is still ranked, such as "iteration_limit".
    flags: list[str] = field(default_factory=list)
    # What went wrong in such a fit, in the engine's words.
    message: str = ""
    # Whether a chain may really be several that take turns.
    may_interleave: bool = False
    # On the unconstrained scale, (chains, draws, coordinates), where the engine hands them out.
    points: Floats | None = None
    # The log density of an approximation, up to a constant, in the shape of `log_density`.
    log_approximation: Floats | None = None
    # What NUTS has adapted in the first chain, in the engine's own form.
    tuning: Any = None
    # The time of any part of it that was made already when the model was tried out.
    earlier_seconds: float = 0


@dataclass(frozen=True)
class Offer:
    """The simulated names, of which a fit may read any."""

    names: Sequence[str]
    # The fixed data with the simulated values of the given names, and of no others.
    data: Callable[[Sequence[str]], Values]
    # Of those whose value is an array of numbers.
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    # Those that the config says are data, if it does.
    stated: Sequence[str] = ()
    # As `data`, for a few other simulations.
    others: Sequence[Callable[[Sequence[str]], Values]] = ()


@dataclass(frozen=True)
class Context:
    """What a program may need to know of its experiment."""

    fixed: Values
    derivation: "Derivation | None"
    # A folder for what a library compiles.
    cache: Path


class Program:
    # Warnings from `try_out`, or from a simulator's first draws.
    notes: Sequence[str] = ()

    def start(self, context: Context) -> None:
        """Called before all else."""

    @property
    def declarations(self) -> Declarations | None:
        """None where no compiler can say."""
        return None


# Among simulated values: the names that the simulator itself says are the data.
STATED_DATA = "\0data"


class Simulator(Program, ABC):
    @abstractmethod
    def simulate(self, data: Values, seed: int) -> Values:
        """One draw of the parameters and the data: real arrays, or what `encode` has made."""


class Stock(Program, ABC):
    """Simulations that were made elsewhere."""

    @abstractmethod
    def row(self, index: int) -> Values: ...


class Observer(Program, ABC):
    @abstractmethod
    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        """New data given the parameters, in the same form. It may hold other values too."""


# From the parameters and a seed to new data.
Observe = Callable[[Values, int], Values]


@dataclass(frozen=True)
class Request:
    """For the programs that stand in for a simulator."""

    source: Path
    compile: Mapping[str, Any]
    data: Values
    # None leaves it to the data.
    truths: str | None
    # The outcomes, if the config says which they are.
    observed: Sequence[str]
    # Those of the engine's `first_algorithm`.
    options: Mapping[str, Any]
    observe: Observe | None = None
    # As in `Context`.
    cache: Path | None = None


class Finding(TypedDict):
    """Something in the model that may well be a mistake."""

    # A clause for the verdict's line, and the whole in sentences.
    brief: str
    text: str


class Distribution(TypedDict):
    """That of one variable of a library's model."""

    name: str
    # Its transform, if that is the user's own code.
    own_transform: str
    # Whether it is so widely used that a fault in it is unlikely.
    is_common: bool


@dataclass(frozen=True)
class Derivation:
    truths: str
    # The text of the `model` to fit, of any `simulator`, and of any model for the `first` fit.
    programs: Mapping[str, str]
    # For each outcome as it is drawn, the name that the model reads it by.
    outcomes: Mapping[str, str]
    # The parameters, and whatever else is worth ranking.
    ranked: Sequence[str]
    # For each further name that the simulator reads, the variable of the data that it means.
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    # The engine's own, as JSON.
    details: Mapping[str, Any] = field(default_factory=dict)
    # Why simulator and model might disagree all the same.
    doubt: str = ""
    findings: Sequence[Finding] = ()
    # By variable, where draws and densities are separate code.
    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    # Whether those are to be compared on draws from the prior too, though the truths are not such.
    checks_prior: bool = False


class Model(Program, ABC):
    # What `try_out` has found out, as JSON. It is set again in every process that runs the model.
    settled: Any = None

    def prepare(self, data: Values) -> None:
        """Compiles all that such data will need, ahead of the clock."""

    @abstractmethod
    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        """The offered names that are its data, and values of all that it gives for them."""

    def declared_data(self, offer: Offer) -> list[str]:
        declared = self.declarations.data if self.declarations else ()
        return list(offer.stated or (name for name in offer.names if name in declared))

    def given(self, data: Values, seed: int) -> AbstractContextManager["Posterior"]:
        raise FitError("the engine cannot evaluate this model's log density at many points")


class Fitter(Model):
    # What figures and tables call it, where only `try_out` can tell.
    title: str = ""
    # Those that its job may keep busy.
    threads: int = 1
    # Whether the fit of `try_out` is sure to have drawn on its seed, where that is in doubt.
    used_seed: bool = False
    # After `try_out`, by variable: the labels along each of its axes, where the model has any.
    labels: Mapping[str, Sequence[Sequence[object]]] = MappingProxyType({})

    @abstractmethod
    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        """At least `draws` for each of the option `chains`; the same seed gives the same draws."""

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        observed = self.declared_data(offer)
        return observed, self.fit(offer.data(observed), draws, seed)

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        """The log density at each point of the parameters, or None if the engine has none."""
        return None

    def twin(self, data: Values, fit: Draws, start: Values, draws: int, seed: int) -> Values:
        """As `Draws.values`: one chain from `start`, with the tuning of `fit` and no warm-up."""
        raise FitError("it needs NUTS for all parameters")


@dataclass(frozen=True)
class Located:
    """True values as a point on the unconstrained scale."""

    # Of each coordinate: the element that it stands for, or else its variable.
    names: Sequence[str]
    point: Floats
    density: float
    # Where they come with the density.
    slopes: Floats | None = None


class Density:
    """What a sampler needs: the unconstrained scale, Jacobian included, up to a constant."""

    dim: int

    def log_density(self, point: Floats) -> float:
        return self.log_density_gradient(point)[0]

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        """The density is not finite where the model rejects the point."""
        raise NotImplementedError

    def constrain(self, point: Floats) -> Floats:
        """The parameters on their own scale, as one vector."""
        raise NotImplementedError


class Posterior(Density, ABC):
    """A model with one data set."""

    # The coordinates that are whole numbers.
    discrete: Sequence[int] = ()

    @abstractmethod
    def locate(self, truth: Values) -> Located:
        """May raise RuledOut."""

    def points(self, draws: Values) -> Sequence[Floats]:
        """Of many values of the parameters, which are on the first axis."""
        rows = zip(*draws.values(), strict=True)
        return [self.locate(dict(zip(draws, row, strict=True))).point for row in rows]

    def slopes(self, at: Located) -> Floats:
        assert at.slopes is not None
        return at.slopes

    @abstractmethod
    def log_densities(self, points: Floats) -> Floats:
        """Of each row; minus infinity where the model rejects it."""

    def log_density(self, point: Floats) -> float:
        return float(self.log_densities(point[None])[0])

    def variables(self, points: Floats, seed: int) -> dict[str, Array]:
        """As `Draws.values`, from points of (chains, draws, coordinates)."""
        raise NotImplementedError


class Target(Model):
    """A model that is evaluated and never fitted. The values from `try_out` have only shapes."""

    @property
    @abstractmethod
    def parameters(self) -> Sequence[str]:
        """Known after `try_out`."""
