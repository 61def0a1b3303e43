"""What an engine declares. The core asks these questions and never which engine it has.

Planning a run imports every declaration, so only the methods that need a library import it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from sbcflow._digests import digest, file_digest
from sbcflow._protocol import Derivation, Fitter, Observer, Request, Simulator, Stock, Target

Compile = Mapping[str, Any]


@dataclass(frozen=True)
class Algorithm:
    # Its options, by their name among the schema's definitions.
    schema: str
    # What figures and tables call it, after the engine.
    title: str = ""
    # False where draws are independent by construction, so that thinning has no use.
    markov: bool = False
    # Whether the option `seed` replaces the seed of every fit.
    shares_seed: bool = False
    # Whether it has the options `threads_per_chain` and `parallel_chains`, which ask for threads.
    threaded: bool = False
    # Options that make the preflight's first fit quick.
    trial_options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Plot:
    title: str
    # `module:function`, called with the axes, the fixed data and the first simulation.
    draw: str


@dataclass(frozen=True)
class Input:
    """A setting that adds to the fixed data: a path, or one of the `built_in` names."""

    setting: str
    built_in: tuple[str, ...]
    # `module:function`, from the setting's value to named values.
    load: str
    version: int
    # The one of those values that describes them, for figures and tables.
    label: str
    plots: Mapping[str, Plot] = field(default_factory=dict)


@dataclass(frozen=True)
class Fingerprint:
    """Changes whenever something that a program can reach does."""

    digest: str
    files: frozenset[Path]
    # Files that it names but may write itself, so that only running it can tell.
    named: frozenset[Path] = frozenset()
    # The libraries that it imports.
    imported: frozenset[str] = frozenset()


def file_fingerprint(path: Path) -> Fingerprint:
    """Of a file, or of the files in a folder."""
    if not path.is_dir():
        return Fingerprint(digest([("", file_digest(path))]), frozenset([path]))
    files = sorted(file for file in path.rglob("*") if file.is_file())
    parts = [(str(file.relative_to(path)), file_digest(file)) for file in files]
    return Fingerprint(digest(parts), frozenset(files))


class Engine(ABC):
    # As run.json records it.
    name: ClassVar[str]
    # Raised whenever its code gives other results; tests/test_pinned.py notices.
    version: ClassVar[int]
    # Engines of one family run the same programs, and `engines: {family: choice}` picks one.
    family: ClassVar[str]
    choice: ClassVar[str | None] = None
    algorithms: ClassVar[Mapping[str, Algorithm]] = {}
    inputs: ClassVar[tuple[Input, ...]] = ()
    # What its programs are, as in "Name a Stan file".
    programs: ClassVar[str] = ""
    # Whether its algorithms fit the program under `model`.
    takes_model: ClassVar[bool] = False
    # Whether a program is built, once, before it is run.
    builds: ClassVar[bool] = False
    # The seconds and megabytes that building takes.
    build_cost: ClassVar[tuple[int, int]] = (5, 200)
    # What a job of a small model holds, which a cluster is asked for until it has been measured.
    megabytes: ClassVar[int] = 200
    # Whether each worker compiles a model for itself, which no time limit should count.
    compiles: ClassVar[bool] = False
    # Whether it has a `target`, which the agreement check needs.
    has_target: ClassVar[bool] = False
    # Whether a model's draws and its density are separate code, which may disagree.
    draws_apart: ClassVar[bool] = False
    # That of the first fit of posterior SBC; None for the experiment's own.
    first_algorithm: ClassVar[str | None] = None
    # The keys of `compile` that it takes.
    compile_keys: ClassVar[tuple[str, ...]] = ()
    # Whether its programs can load any code, so that what they load must be noted as they run.
    traced: ClassVar[bool] = False
    # Modules for a fork server to import, once for all of its workers. None may start a thread.
    preload: ClassVar[tuple[str, ...]] = ()
    # Installed packages, beyond those in `versions`, whose upgrade may change its results.
    libraries: ClassVar[tuple[str, ...]] = ("numpy",)
    # Its file in envs/, for --sdm conda.
    environment: ClassVar[str] = "core"
    # Environment variables that tell it of folders, which may be relative to the user's.
    path_variables: ClassVar[tuple[str, ...]] = ()
    # Said when the preflight cannot tell which names a fit reads.
    data_advice: ClassVar[str] = ""
    # Said of a simulator whose seed makes no difference.
    seed_advice: ClassVar[str] = ""

    def takes(self, reference: str) -> bool:
        """Whether `reference` names a program that it can run."""
        return False

    def recognises(self, reference: str) -> bool:
        """Whether that program is its own, in a family with no choice in the config."""
        return True

    def is_among(self, modules: Collection[str]) -> bool:
        """Whether code that uses those packages is written with its library."""
        return False

    def portable(self, model: Any) -> Any:
        """If that object is a model of its library: what to hand to its workers."""
        return None

    def rows(self, reference: str) -> int | None:
        """How many simulations there are, if that is a `stock` of them."""
        return None

    def derives(self, reference: str) -> bool:
        """Whether it can `derive` a simulator from that model."""
        return False

    def algorithm(self, stated: str) -> Algorithm | None:
        """What the config's `algorithm` means to this engine, if anything."""
        return self.algorithms.get(stated)

    def check_options(self, options: Mapping[str, Any]) -> None:  # noqa: B027
        """Raises SettingError for options that the schema allows, but not together."""

    def compile_options(self, stated: Compile, options: Mapping[str, Any]) -> Compile:
        """To build a program that runs with `options`. Raises SettingError for wrong ones."""
        return {key: stated[key] for key in self.compile_keys if key in stated}

    def checks_per_fit(self, reference: str | None, compile: Compile) -> int:
        """The agreement check's simulations for each fit of that model."""
        return 4 if self.has_target else 0

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        return file_fingerprint(Path(reference))

    def installation(self, reference: str | None) -> Any:
        """What else than its versions goes into that program, as JSON."""
        return None

    def problem(self, reference: str | None = None) -> str | None:
        """What is missing to run that program, or else any, and how to get it."""
        return None

    @abstractmethod
    def versions(self, reference: str | None = None) -> dict[str, str]:
        """Of what does the work; the first one is named in figures and tables."""

    def label(self, reference: str | None, algorithm: Algorithm) -> str:
        name, version = next(iter(self.versions(reference).items()))
        return f"{name} {version} {algorithm.title}".strip()

    def build(self, source: Path, folder: Path, compile: Compile | None = None) -> None:
        raise NotImplementedError

    def simulator(self, program: str) -> Simulator:
        """`program` is the folder that `build` filled, or else the reference."""
        raise NotImplementedError

    def function(self, reference: str, *roles: str) -> Callable[..., Any]:
        """A filter or a derived quantity, which is called with those."""
        raise NotImplementedError

    def lines_for(
        self, reference: str, compile: Compile, absent: Collection[str], observed: Collection[str]
    ) -> str:
        """In its language, what a simulator needs to draw the `absent` parameters of that model."""
        return ""

    def stock(self, program: str) -> Stock:
        raise NotImplementedError

    def observer(self, program: str) -> Observer:
        raise NotImplementedError

    def derive(self, request: Request) -> Derivation:
        """Checked against the model. Raises InputError with the reason if there is none."""
        raise NotImplementedError

    def target(self, program: str) -> Target:
        raise NotImplementedError

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        """`verbose` shows the engine's own output."""
        raise NotImplementedError
