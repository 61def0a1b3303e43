"""What sbcflow asks of a model that is written with a library. Each library answers for itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from sbcflow._collector import collect_seldom
from sbcflow._digests import digest
from sbcflow._engines.library.source import ModelSource
from sbcflow._protocol import Distribution, Draws, Offer
from sbcflow._resources import lookup
from sbcflow._types import Array, Floats, Values

T = TypeVar("T")

Shape = tuple[int, ...]
# Numbers that change with the constants of each part of a model.
Signature = dict[str, float]

_COMMON = (
    *("Normal", "HalfNormal", "LogNormal", "StudentT", "Cauchy", "HalfCauchy", "Exponential"),
    *("Gamma", "Beta", "Uniform", "Dirichlet", "Bernoulli", "Binomial", "Poisson", "Categorical"),
)


@dataclass(frozen=True)
class Binding:
    """Where the simulated names go in a model."""

    # Those that its function is called with.
    arguments: Sequence[str] = ()
    # By the model's variable: the name that gives its observed value, the one that gives a second
    # value of it, and the one that fills a container of data.
    outcomes: Mapping[str, str] = field(default_factory=dict)
    twins: Mapping[str, str] = field(default_factory=dict)
    containers: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        by_variable = (self.outcomes, self.twins, self.containers)
        return list(dict.fromkeys([*self.arguments, *(n for b in by_variable for n in b.values())]))


@dataclass(frozen=True)
class Latent:
    shape: Shape
    # On the unconstrained scale.
    free_shape: Shape
    discrete: bool
    # Whether its coordinates are angles, along which the density repeats.
    circular: bool = False


@dataclass
class Review:
    """What stands between a model and its use as its own simulator."""

    # The real value of each outcome, where the model has one.
    outcomes: dict[str, Array | None]
    # Reasons why it cannot draw its parameters, new data given those, or either.
    no_prior: list[str] = field(default_factory=list)
    no_posterior: list[str] = field(default_factory=list)
    neither: list[str] = field(default_factory=list)
    # Terms of its density that nothing is drawn from.
    terms: list[str] = field(default_factory=list)
    distributions: dict[str, Distribution] = field(default_factory=dict)


class Sampler(ABC):
    # The libraries' versions and the algorithm, for figures and tables.
    title: str

    @abstractmethod
    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        """For an approximation, `warmup` is the iterations of its optimiser."""

    def twin(self, tuning: Any, start: Floats, draws: int, seed: int) -> Values:
        """As `Fitter.twin`, from a point on the unconstrained scale."""
        raise NotImplementedError


class Written(ABC):
    """`observed` names variables that are outcomes even if the model has no values for them."""

    def __init__(
        self, source: ModelSource, data: Values, binding: Binding, observed: Sequence[str]
    ) -> None:
        self.source, self.binding = source, binding
        self.latents: dict[str, Latent] = {}
        # The deterministic variables that may be ranked.
        self.deterministics: dict[str, Shape] = {}
        # The latent variables that have an improper prior.
        self.flat: list[str] = []
        self.signature: Signature = {}
        self._compiled: dict[str, Any] = {}

    def once(self, compile: Callable[..., T], *arguments: Any) -> T:
        """What one of its methods returns for those arguments, kept for later jobs."""
        key = digest(compile.__name__, arguments)
        if key not in self._compiled:
            self._compiled[key] = compile(*arguments)
        kept: T = self._compiled[key]
        return kept

    @classmethod  # noqa: B027
    def set_up(cls, cache: Path | None) -> None:
        """Before the user's file is loaded."""

    @classmethod
    @abstractmethod
    def for_simulator(cls, source: ModelSource, fixed: Values, offer: Offer) -> Self:
        """Bound to the data of a simulator that is not its own."""

    def notes(self, own_simulator: bool) -> list[str]:
        """Of its prior."""
        return []

    def labels(self) -> dict[str, list[Sequence[object]]]:
        """As `Fitter.labels`."""
        return {}

    @abstractmethod
    def review(self) -> Review: ...

    @abstractmethod
    def prior(self, recorded: Sequence[str]) -> Callable[[int], Values]:
        """From a seed to those variables and the outcomes."""

    @abstractmethod
    def predictive(self) -> Callable[[Values, int], Values]:
        """From the latent variables and a seed to the outcomes."""

    @abstractmethod
    def use(self, data: Values) -> None:
        """Takes the bound names from `data`, for all the methods below."""

    @abstractmethod
    def unconstrain(self, values: Values) -> tuple[Floats, Values]:
        """The latent variables as one point, and what that point maps back to."""

    @abstractmethod
    def log_densities(self, points: Floats) -> Floats:
        """Of each row, Jacobian included. Discrete coordinates are rounded."""

    @abstractmethod
    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]: ...

    @abstractmethod
    def expanded(self, names: Sequence[str], points: Floats) -> Values:
        """Those variables at each of the points, which are (chains, draws, coordinates)."""

    @abstractmethod
    def sampler(
        self, algorithm: str, options: Mapping[str, Any], recorded: Sequence[str]
    ) -> Sampler: ...


_first_built: dict[str, Written] = {}


def first_built(model: Written, observed: Sequence[str]) -> Written:
    """The first model like this one in this process, which has whatever was compiled since.

    The jobs that share a worker also share their fixed data.
    """
    key = digest(model.source.reference, asdict(model.binding), observed, model.signature)
    return _first_built.setdefault(key, model)


def split_point(latents: Mapping[str, Latent], point: Any) -> Values:
    """Each variable's coordinates, in their own shape. It may be an array of any library."""
    parts, start = {}, 0
    for name, latent in latents.items():
        end = start + math.prod(latent.free_shape)
        parts[name] = point[start:end].reshape(latent.free_shape)
        start = end
    return parts


def inits_of(options: Mapping[str, Any]) -> Values:
    return {name: np.asarray(value) for name, value in options.get("inits", {}).items()}


def distribution(name: str, is_own: bool, own_transforms: Sequence[object]) -> Distribution:
    """`is_own` if the user wrote it."""
    transform = next((type(each).__name__ for each in own_transforms), "")
    is_common = name in _COMMON and not is_own and not transform
    return Distribution(name=name, own_transform=transform, is_common=is_common)


def load_library(kind: str) -> type[Written]:
    collect_seldom()
    library: type[Written] = lookup(kind)
    return library


def signature_of(constants: Iterable[Any]) -> float:
    """Not a hash, since the nodes of a cluster may round differently."""
    total = 0.0
    for array in map(np.asarray, constants):
        if array.dtype.kind in "biuf":
            tame = np.arcsinh(np.nan_to_num(array.astype(np.float64).ravel(), nan=1))
            total += float(tame @ (2 + np.sin(np.arange(tame.size))))
    return total


def differing(first: Signature, second: Signature) -> list[str]:
    return [
        name
        for name in first | second
        if not np.isclose(first.get(name, np.nan), second.get(name, np.nan), 1e-11, 1e-11)
    ]
