"""What each step is asked to do. A step sees its specification and nothing else of the config.

A specification's key is made from all of its fields and its version, and names the step's files.
Only fields with `compare=False` are left out: they say where or how fast the work is done.
Raise a version whenever the step's code gives other results; tests/test_pinned.py notices.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

from sbcflow._digests import derive_seed, digest
from sbcflow._inputs.references import split_function
from sbcflow._limits import Limits
from sbcflow._resources import lookup
from sbcflow._stages import Stage, stages, stored_pilots

S = TypeVar("S", bound="Spec")

_KIND = "\0kind"
# The purpose of simulations from the prior beside posterior SBC. One that fails ends no run.
BESIDE_POSTERIOR = "prior"
# Those that the checks of the sampler run on. More would cost time, and show harmless errors.
CHECKED_FITS = 60
EQUAL_WIDTH = "equal_width_quantiles"


@dataclass(frozen=True)
class Spec:
    VERSION: ClassVar[int] = 1

    @cached_property
    def key(self) -> str:
        keyed = {f.name: getattr(self, f.name) for f in fields(self) if f.compare}
        return digest(type(self).__name__, self.VERSION, {n: _keyed(v) for n, v in keyed.items()})

    def parts(self, kind: type[S]) -> Iterator[S]:
        """The specifications of that kind which this one is, or is built from."""
        if isinstance(self, kind):
            yield self
        for value in (getattr(self, each.name) for each in fields(self)):
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Spec):
                    yield from item.parts(kind)

    @property
    def hashes(self) -> dict[str, str]:
        """Of the user's files behind it, as they were when the run was planned."""
        return {path: hash_ for part in self.parts(Source) for path, hash_ in part.files.items()}


@dataclass(frozen=True)
class Source(Spec):
    """A file, a folder or a `file:function` of the user's."""

    reference: str = field(compare=False)
    # Of all that it can reach.
    digest: str
    files: Mapping[str, str] = field(compare=False)
    # Files that it names, which go into its trace.
    named: tuple[str, ...] = field(default=(), compare=False)
    # The part of `digest` that comes from its engine's fingerprint.
    fingerprint: str = field(default="", compare=False)

    @property
    def file(self) -> Path:
        return split_function(self.reference)[0]


@dataclass(frozen=True)
class Program(Spec):
    """What one release of an engine runs; an engine with a model of its own has no source."""

    engine: str
    release: str
    source: Source | None
    # The file of its conda environment, whose content `release` covers.
    environment: str = field(compare=False)
    # What it is built with, which the digest of its source covers.
    compile: Mapping[str, Any] = field(default_factory=dict, compare=False)
    # If it is derived from its source: how, and which of the derived programs it is.
    origin: "DerivationSpec | None" = None
    role: str = ""

    @property
    def reference(self) -> str | None:
        return self.source.reference if self.source else None


@dataclass(frozen=True)
class Supplied(Spec):
    """The value of a setting through which an engine adds to the fixed data."""

    setting: str
    version: int
    value: Source | str


@dataclass(frozen=True)
class Inline(Spec):
    """Data that the config itself holds."""

    digest: str
    values: Mapping[str, Any] = field(compare=False)


@dataclass(frozen=True)
class DataSpec(Spec):
    VERSION: ClassVar[int] = 2

    # Later ones override.
    sources: tuple[Source | Inline, ...]
    supplied: tuple[Supplied, ...]
    # If the data may be a bare table: the digest of the data blocks from which it is completed.
    declared: str = ""
    codes_labels: bool = False
    # The Stan programs that have those blocks, and where their includes are.
    programs: tuple[str, ...] = field(default=(), compare=False)
    include_paths: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class DerivationSpec(Spec):
    """With `observe`, only the model of old and new data is derived."""

    VERSION: ClassVar[int] = 5
    data: DataSpec
    model: Program
    # None leaves it to the data.
    truths: str | None
    observed: tuple[str, ...]
    observe: Program | None
    # Of the short fit that finds points to check at.
    options: Mapping[str, Any]

    @property
    def text(self) -> str:
        """Changes with any edit. A comment changes no key, but moves the lines that notes name."""
        return digest(sorted(self.model.hashes.values()))


@dataclass(frozen=True)
class FirstFitSpec(Spec):
    VERSION: ClassVar[int] = 2
    data: DataSpec
    model: Program
    algorithm: str | None
    options: Mapping[str, Any]
    max_thin: int
    seed: int
    # The files of a fit that the user already has.
    given: tuple[Source, ...] = ()


@dataclass(frozen=True)
class SimulationSpec(Spec):
    VERSION: ClassVar[int] = 2
    data: DataSpec
    # For posterior SBC it draws only the data.
    simulator: Program
    seed: int
    # Unless the truths are sure to come from the prior.
    first_fit: FirstFitSpec | None = None
    # Simulations for different purposes share no seed.
    purpose: str = "simulate"
    # How many there are, if they are stored. Those for other purposes are taken from the far end.
    rows: int | None = None

    @property
    def derivation(self) -> DerivationSpec | None:
        return next(self.parts(DerivationSpec), None)


@dataclass(frozen=True)
class Thinning(Spec):
    draws: int
    thin: Literal["auto", "none"] | int
    max_thin: int
    chains: int = 1
    first_length: int | None = None


@dataclass(frozen=True)
class Pairing(Spec):
    """A model, and the simulations that it is given."""

    simulation: SimulationSpec
    filter: Program | None
    model: Program
    # None leaves it to be found out.
    observed: tuple[str, ...] | None

    @property
    def data(self) -> DataSpec:
        return self.simulation.data

    @property
    def title(self) -> str:
        """What to call the model in a message."""
        return str(self.model.reference)

    def seed(self, replication: int) -> int:
        return derive_seed(self.simulation.seed, "fit", replication)


@dataclass(frozen=True)
class AgreementSpec(Pairing):
    VERSION: ClassVar[int] = 3

    def seed(self, replication: int) -> int:
        return derive_seed(self.simulation.seed, "agreement", replication)


@dataclass(frozen=True)
class SamplerSpec(Spec):
    """A user's function that samples any log density."""

    function: Program
    options: Mapping[str, Any]


@dataclass(frozen=True)
class FitSpec(Pairing):
    """Also that of the preflight, and of the filter, which needs the roles that it settles."""

    VERSION: ClassVar[int] = 4

    # None where the user's function is the algorithm.
    algorithm: str | None
    options: Mapping[str, Any]
    shared_seed: int | None
    thinning: Thinning
    # None leaves them to the preflight.
    quantities: tuple[str, ...] | None
    log_density: bool
    # Those that use all the draws of a fit, by their keys under `checks`.
    sampler_checks: tuple[str, ...] = ()
    # What fits in the place of `algorithm`, which then only runs the twin chain.
    sampler: SamplerSpec | None = None
    # The user's own, for `svi`.
    guide: Program | None = None

    def checks_sampler(self, replication: int) -> bool:
        return bool(self.sampler_checks) and replication < CHECKED_FITS

    @property
    def title(self) -> str:
        return str(self.model.reference or self.algorithm)

    def seed(self, replication: int) -> int:
        return super().seed(replication) if self.shared_seed is None else self.shared_seed


@dataclass(frozen=True)
class DerivedSpec(Spec):
    """The derived quantities whose functions are in one file."""

    fit: FitSpec
    names: tuple[str, ...]
    functions: tuple[Program, ...]


@dataclass(frozen=True)
class PreflightSpec(Spec):
    fit: FitSpec
    # Tried, so that a mistake in one shows before the fits; nothing of them is stored.
    derived: tuple[DerivedSpec, ...] = field(compare=False)
    # The folder in the results to which its trial fit is handed on.
    fits: str = field(compare=False)


@dataclass(frozen=True)
class Resources(Spec):
    """As the config states them. What it leaves out is estimated."""

    threads: int = 1
    mem_mb: int | None = None
    runtime: int | None = None


@dataclass(frozen=True)
class TimingSpec(Spec):
    # The name of the step, and its specification.
    step: str
    timed: Spec
    # The replications that may be tried.
    most: int = field(compare=False)


@dataclass(frozen=True)
class Cut(Spec):
    """Where an experiment ends before its N."""

    fits: int
    # Of the agreement check; 0 leaves it out.
    simulations: int
    reason: Literal["budget", "interrupted"]


@dataclass(frozen=True)
class ExperimentSpec(Spec):
    """That of the step which ranks."""

    VERSION: ClassVar[int] = 7

    name: str
    fit: FitSpec
    derived: tuple[DerivedSpec, ...]
    limits: Limits
    replications: int
    # Those of `quantities` that are derived, and whether it lists any other.
    derived_quantities: tuple[str, ...]
    only_derived: bool
    dependence: bool
    # Whether ranks are tested against the data.
    tests_data: bool
    # The simulations that the data check learns from, and their number.
    training: SimulationSpec | None
    training_size: int
    agreement: AgreementSpec | None
    # On draws from the prior, for posterior SBC. The derivation says whether it is run.
    prior_agreement: AgreementSpec | None
    checks_per_fit: int
    # False where the agreement check runs alone.
    fits: bool
    # The level, if the experiment stops once it is sure to fail.
    stop_level: float | None
    # For run.json: as the config states them, with paths relative to the experiment's folder.
    settings: Mapping[str, Any]
    # That of any derivation, whose notes go into run.json.
    derivation_text: str
    # The name of a simulator's file, if it still starts as `sbcflow derive` printed it.
    copied_simulator: str
    target: str = field(compare=False)
    batch_size: Literal["auto"] | int = field(compare=False)
    resources: Resources = field(compare=False)
    # In seconds.
    budget: float | None = field(default=None, compare=False)
    cut: Cut | None = None

    @property
    def agreements(self) -> list[AgreementSpec]:
        return [each for each in (self.agreement, self.prior_agreement) if each]

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        *early, last = self._stages_at(self.replications)
        if cut := self.cut:
            last = Stage(cut.fits, cut.simulations, last.share)
            early = [s for s in early if s.fits <= cut.fits and s.simulations <= cut.simulations]
        return (*early, last)

    def whole_at(self, replications: int) -> Stage:
        """Its last stage, if it had that N and no cut."""
        return self._stages_at(replications)[-1]

    def _stages_at(self, replications: int) -> tuple[Stage, ...]:
        rows = self.fit.simulation.rows
        most = rows and rows - stored_pilots(rows)
        return stages(replications, self.fits, self.checks_per_fit, bool(self.stop_level), most)

    @cached_property
    def unnamed_key(self) -> str:
        """The same for experiments that differ only in their names, descriptions and cuts."""
        return replace(
            self, name="", settings={}, derivation_text="", copied_simulator="", cut=None
        ).key


@dataclass(frozen=True)
class InterimSpec(Spec):
    experiment: ExperimentSpec
    # Of the stage.
    index: int


@dataclass(frozen=True)
class SummarySpec(Spec):
    VERSION: ClassVar[int] = 10

    level: float
    max_unfitted: float


@dataclass(frozen=True)
class Plots(Spec):
    bins: Literal["auto"] | int
    coverage: float
    dpi: int

    @property
    def bin_count(self) -> int | None:
        return None if self.bins == "auto" else self.bins


@dataclass(frozen=True)
class Panel(Spec):
    experiment: str
    plot: str
    quantities: tuple[str, ...]
    title: str | None
    bins: Literal["each"] | int | None = None
    # Any of which the figure's claim is about.
    shapes: tuple[str, ...] = ()

    def bin_count(self, settings: Plots, ranks: int) -> int | None:
        """`ranks` is the number of their possible values."""
        usual = None if self.plot == EQUAL_WIDTH else settings.bin_count
        return ranks if self.bins == "each" else self.bins or usual


@dataclass(frozen=True)
class FigureSpec(Spec):
    VERSION: ClassVar[int] = 4

    panels: tuple[Panel, ...]
    # A label for each, if the config gives them.
    rows: tuple[str, ...]
    columns: int
    plots: Plots


@dataclass(frozen=True)
class Caption(Spec):
    """What a report says of a figure."""

    name: str
    title: str
    text: str
    claim: str
    columns: int
    panels: tuple[Panel, ...]


@dataclass(frozen=True)
class Comparison(Spec):
    """Experiments that fit the same data sets."""

    experiments: tuple[str, ...]


@dataclass(frozen=True)
class ReportSpec(Spec):
    VERSION: ClassVar[int] = 10

    experiments: tuple[str, ...]
    plots: Plots
    figures: tuple[Caption, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    # Whose expectations the experiments have.
    reproduces: str = ""
    # The `text` and the `url` of a link to it.
    citation: Mapping[str, str] | None = None
    # The other experiments in the results folder, each with a digest of its summary.
    earlier: Mapping[str, str | None] | None = None

    @property
    def needed(self) -> list[str]:
        """Its experiments, and any others that its figures show."""
        drawn = (panel.experiment for figure in self.figures for panel in figure.panels)
        return list(dict.fromkeys([*self.experiments, *drawn]))


def to_json(content: Any, inline_data: bool) -> str:
    """JSON from which `from_json` rebuilds any specifications in `content`."""

    def plain(spec: Spec | Limits) -> dict[str, Any]:
        kind = f"{type(spec).__module__.removeprefix('sbcflow.')}:{type(spec).__name__}"
        if isinstance(spec, Inline) and not inline_data:
            spec = Inline(spec.digest, {})
        return {_KIND: kind, **{f.name: getattr(spec, f.name) for f in fields(spec)}}

    return json.dumps(content, default=plain)


def from_json(text: str) -> Any:
    def rebuilt(stated: dict[str, Any]) -> Any:
        if _KIND not in stated:
            return stated
        kind = lookup(stated.pop(_KIND))
        return kind(**{n: tuple(v) if isinstance(v, list) else v for n, v in stated.items()})

    return json.loads(text, object_hook=rebuilt)


def _keyed(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_keyed(item) for item in value]
    if isinstance(value, Limits):
        return str(value)
    return value.key if isinstance(value, Spec) else value
