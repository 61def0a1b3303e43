"""What every step of the graph declares. A subclass is a step, and an instance one job of it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar, cast

from sbcflow._cache import layout
from sbcflow._cache.batches import batch_range
from sbcflow._cache.manifests import manifest_path, read_manifest
from sbcflow._limits import Limits
from sbcflow._pipeline.batching import Series
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.plan import Plan
from sbcflow._resources import environment_file
from sbcflow._specs import ExperimentSpec, Program, Resources, Spec

S = TypeVar("S", bound=Spec, covariant=True)

CORE = environment_file("core")
TIMING = f"{layout.TIMINGS}/{{used_by}}.{{key}}/{{step}}.json"


class File(NamedTuple):
    """An output of a job."""

    maker: "Node[Spec]"
    # Within the results folder.
    path: str

    @property
    def on_disk(self) -> Path:
        return self.maker.plan.folder / self.path


Inputs = dict[str, list[File]]
# Takes a job whose output decides which others are needed. The local runner raises until that is
# made. Snakemake goes on with the likeliest outcome, and asks again afterwards.
Await = Callable[["Node[Spec]"], None]


class Node(Generic[S]):
    # That of its rule, and unless it names another, of its script in scripts/.
    name: ClassVar[str]
    script: ClassVar[str] = ""
    # Paths within the results folder, with Snakemake's wildcards.
    outputs: ClassVar[Mapping[str, str]]
    # The inputs that make it run again when they are newer. Any other's path says what is in it.
    dated: ClassVar[tuple[str, ...]] = ()
    # Of jobs that are ready, those with the highest go first.
    priority: ClassVar[int] = 0
    # Whether its script leaves the computing to workers, so that the local runner can call it.
    drives_workers: ClassVar[bool] = False

    def __init__(self, plan: Plan, wildcards: Mapping[str, str]) -> None:
        self.plan, self.wildcards = plan, dict(wildcards)
        self._identity = (self.name, *sorted(self.wildcards.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def spec(self) -> S:
        raise NotImplementedError

    def inputs(self, wait_for: Await) -> Inputs:
        raise NotImplementedError

    @classmethod
    def log_pattern(cls) -> str:
        raise NotImplementedError

    def is_made(self) -> bool:
        raise NotImplementedError

    @property
    def label(self) -> str:
        """What its messages start with."""
        return ""

    @property
    def limits(self) -> Limits:
        return Limits()

    @property
    def resources(self) -> Resources:
        return Resources()

    @property
    def threads(self) -> int:
        return 1

    @property
    def environment(self) -> str:
        """Its file of conda packages."""
        return CORE

    @property
    def manifest(self) -> Path | None:
        return None

    @property
    def log(self) -> Path:
        return self.plan.folder / self.log_pattern().format_map(self.wildcards)

    @cached_property
    def files(self) -> dict[str, File]:
        paths = {name: each.format_map(self.wildcards) for name, each in self.outputs.items()}
        return {name: File(self, path) for name, path in paths.items()}

    @property
    def file(self) -> File:
        """Its first output."""
        return next(iter(self.files.values()))

    def job(self, inputs: Mapping[str, list[Path]], threads: int) -> Job[S]:
        outputs = {name: file.on_disk for name, file in self.files.items()}
        return Job(
            self.spec,
            inputs,
            outputs,
            self.plan.folder,
            self.label,
            self.limits.usual,
            threads,
            self.manifest,
            limits=self.limits,
        )


class CachedNode(Node[S]):
    """Its one output lies in the cache, and is named by its key."""

    # Whether it runs the fit's algorithm or a user's function, which may ask for several threads.
    threaded: ClassVar[bool] = False

    @classmethod
    def of(cls, plan: Plan, key: str, **wildcards: object) -> Self:
        kind = cls._pattern().split("/")[1]
        stated = {name: str(value) for name, value in wildcards.items()}
        return cls(plan, {"used_by": plan.label(kind, key), "key": key} | stated)

    @classmethod
    def log_pattern(cls) -> str:
        place, _ = os.path.splitext(cls._pattern().split("/", 2)[2])  # noqa: PTH122
        return f"{layout.LOGS}/{cls.name}/{place}.log"

    @classmethod
    def _pattern(cls) -> str:
        return next(iter(cls.outputs.values()))

    @property
    def spec(self) -> S:
        return cast(S, self.plan.spec(self.wildcards["key"]))

    @cached_property
    def user(self) -> ExperimentSpec:
        """The experiment whose limits it runs under."""
        users = self.plan.users(self.wildcards["key"])
        own = (user for user in users if str(user.limits) == self.wildcards.get("limits"))
        return next(own, users[0])

    def is_made(self) -> bool:
        return self.file.on_disk.exists()

    @property
    def label(self) -> str:
        return self.user.name if self.plan.names_experiments else ""

    @property
    def limits(self) -> Limits:
        return self.user.limits

    @property
    def resources(self) -> Resources:
        return self.user.resources

    @property
    def threads(self) -> int:
        return self.resources.threads if self.threaded else 1

    @property
    def environment(self) -> str:
        return environment_of(self.spec)


class BatchNode(CachedNode[S]):
    """It makes a record for each of a range of replications."""

    drives_workers = True

    @classmethod
    def covering(
        cls, plan: Plan, spec: Spec, wanted: range, limits: Limits | None = None
    ) -> list[File]:
        """The batches that hold those replications."""
        if not wanted:
            return []
        whole = cls.at(plan, spec, wanted, limits)
        folder = whole.file.on_disk.parent
        batches = plan.batching.covering(whole.series, folder, whole.timing_file, wanted)
        return [cls.at(plan, spec, batch, limits).file for batch in batches]

    @classmethod
    def at(cls, plan: Plan, spec: Spec, batch: range, limits: Limits | None = None) -> Self:
        limit = {} if limits is None else {"limits": limits}
        return cls.of(plan, spec.key, start=batch.start, stop=batch.stop, **limit)

    def job(self, inputs: Mapping[str, list[Path]], threads: int) -> Job[S]:
        is_in_order = self.plan.batching.is_in_order(self.series)
        return replace(super().job(inputs, threads), keeps_worker=is_in_order)

    @property
    def batch(self) -> range:
        return batch_range(Path(self.file.path))

    @property
    def series(self) -> Series:
        return series_of(self.wildcards)

    @property
    def timing_file(self) -> Path:
        key = self.wildcards["key"]
        used_by = self.plan.label(Path(layout.TIMINGS).name, key)
        return self.plan.folder / TIMING.format(used_by=used_by, key=key, step=self.name)


class ResultNode(Node[S]):
    """Its outputs have fixed names, so a manifest says whether they are up to date."""

    # Its one wildcard.
    subject: ClassVar[str] = "experiment"

    @classmethod
    def of(cls, plan: Plan, name: str) -> Self:
        return cls(plan, {cls.subject: name})

    @classmethod
    def log_pattern(cls) -> str:
        return f"{layout.LOGS}/{cls.name}/{{{cls.subject}}}.log"

    @property
    def label(self) -> str:
        return self.wildcards[self.subject]

    @property
    def manifest(self) -> Path:
        return manifest_path(self.plan.folder, self.name, self.label)

    def is_made(self) -> bool:
        manifest = read_manifest(self.manifest)
        return bool(manifest and manifest.key == self.spec.key and manifest.holds(self.plan.folder))


def series_of(wildcards: Mapping[str, str]) -> Series:
    """That of a batch's job."""
    return wildcards["key"], Limits.parse(wildcards["limits"]) if "limits" in wildcards else None


def environment_of(spec: Spec) -> str:
    """Every other environment holds the core one. The fit's comes last among the parts."""
    files = [program.environment for program in spec.parts(Program)]
    return next((file for file in reversed(files) if file != CORE), CORE)
