"""The files that a config asks for, and the inputs and settings of the job behind each one."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError
from sbcflow._plan.experiment import Experiment, Program, source_digests
from sbcflow._plan.fingerprints import digest, library_digest, program_fingerprint
from sbcflow._resources import ROOT
from sbcflow._store import layout
from sbcflow._store.batches import batch_name, plan_batches
from sbcflow._types import Settings

T = TypeVar("T")
Wildcards = Mapping[str, str]

# Settings that say how the work is split up, which no result depends on.
_SCHEDULING = ("batch_size", "resources", "target")
_MODEST = {"threads": 1, "mem_mb": 1500, "runtime": 20}


@dataclass(frozen=True)
class Task:
    label: str
    settings: Settings
    # Work files, whose paths say what is in them, so that their age does not matter.
    cached: dict[str, list[str]] = field(default_factory=dict)
    inputs: dict[str, list[str]] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    environment: str = str(ROOT / "envs" / "core.yaml")
    resources: Mapping[str, int] = field(default_factory=lambda: _MODEST)


class Plan:
    def __init__(self, config: Settings, engine_id: Callable[[str], Any], workers: int) -> None:
        self.config, self._workers = config, workers
        self.results = Path(config["results"]).absolute()
        inside = self.results.is_relative_to(Path.cwd())
        self._root = os.path.relpath(self.results) if inside else str(self.results)
        if set("{}<>") & set(self._root):
            raise InputError(
                f"{self.results}: Snakemake cannot use a path with braces or angle brackets. "
                "Choose another results folder, or use `sbcflow run`."
            )
        self.experiments = {
            name: Experiment(name, settings, engine_id)
            for name, settings in config["experiments"].items()
        }
        self._batches = cache(self._plan_batches)
        self._task = cache(self._make_task)

    def path(self, *parts: str) -> str:
        return os.path.normpath(Path(self._root, *parts))

    def work(self, *parts: str) -> str:
        return self.path(layout.WORK, *parts)

    def names(self, section: str, target: str) -> list[str]:
        """The experiments or figures that a target builds."""
        return [name for name, entry in self.config[section].items() if entry["target"] == target]

    def target_files(self, target: str) -> list[str]:
        """Stamps too, since Snakemake would not remake a missing one for its own sake."""
        if target == "earlier_methods":
            names = list(self.config["earlier_methods"])
            files = [self.path(name, layout.EARLIER_METHODS) for name in names]
            stamps = [self.stamp(step, n) for n in names for step in ("rank", "earlier_tests")]
        else:
            names, figures = self.names("experiments", target), self.names("figures", target)
            files = [self.path(layout.REPORTS[target]), *self._figure_files(figures, "pdf")]
            tables = (layout.RANKS, layout.CHECKS, layout.FITS, layout.SUMMARY)
            files += [self.path(name, table) for name in names for table in tables]
            stamps = [self.stamp(step, name) for name in names for step in ("rank", "summarize")]
            stamps += [
                *(self.stamp("figure", name) for name in figures),
                self.stamp("report", target),
            ]
        return files + stamps if names else []

    def stamp(self, step: str, name: str) -> str:
        """An empty file that is replaced whenever the settings or the code of a step change."""
        code = library_digest(f"sbcflow._steps.{step}")
        if step == "rank":
            experiment = self.experiments[name]
            settings = {k: v for k, v in experiment.settings.items() if k not in _SCHEDULING}
            key = digest(code, experiment.fit_key, experiment.simulation_key, settings)
        else:
            key = digest(code, getattr(self, f"_{step}_settings")(name))
        return self.path(layout.STAMPS, step, name, key)

    def task(self, step: str, wildcards: Wildcards) -> Task:
        """Each rule has a method of its name below, which takes the rule's wildcards."""
        return self._task(step, tuple(wildcards.items()))

    def _make_task(self, step: str, wildcards: tuple[tuple[str, str], ...]) -> Task:
        task: Task = getattr(self, f"_{step}")(**dict(wildcards))
        return task

    def _read_data(self, key: str) -> Task:
        experiment = self._users("data_key", key)[0]
        settings = {k: v for k, v in experiment.settings.items() if k in ("data", "design")}
        return Task("", settings, sources=experiment.sources)

    def _compile(self, key: str) -> Task:
        programs = (p for e in self.experiments.values() for p in (e.simulator, e.model))
        program = _planned([p for p in programs if p and p.key == key])[0]
        return Task(
            "",
            {"engine": program.engine, "source": program.source},
            sources=program.sources,
            environment=_environment([program.engine]),
            resources=_MODEST | {"mem_mb": 4000},
        )

    def _preflight(self, key: str) -> Task:
        experiment = self._users("fit_key", key)[0]
        return self._running(experiment, ("simulator", "model"))

    def _simulate(self, key: str, start: str, stop: str) -> Task:
        experiment = self._users("simulation_key", key)[0]
        cached = (
            {"preflight": self._preflight_file(experiment)} if experiment.filter_needs_fit else {}
        )
        return self._running(experiment, ("simulator",), {"purpose": "simulate"}, cached)

    def _simulate_training(self, key: str, stop: str) -> Task:
        experiment = self._users("training_key", key)[0]
        return self._running(experiment, ("simulator",), {"purpose": "training"})

    def _fit(self, key: str, start: str, stop: str) -> Task:
        experiment = self._users("fit_key", key)[0]
        cached = {
            "preflight": self._preflight_file(experiment),
            "simulations": self._simulations(experiment, range(int(start), int(stop))),
        }
        return self._running(experiment, ("model",), {}, cached)

    def _rank(self, experiment: str) -> Task:
        planned = self.experiments[experiment]
        wanted, checks = range(planned.settings["replications"]), planned.settings["checks"]
        training = self.work(
            "training", planned.training_key, batch_name(range(checks["training"]))
        )
        return Task(
            experiment,
            planned.settings,
            cached={
                "preflight": self._preflight_file(planned),
                "simulations": self._simulations(planned, wanted),
                "training": [training] if checks["data"] else [],
            },
            inputs={
                "fits": self._batch_files("fits", "fit_key", planned.fit_key, wanted),
                "stamp": [self.stamp("rank", experiment)],
            },
            sources=planned.sources,
            resources=planned.settings["resources"],
        )

    def _summarize_settings(self, _: str) -> Settings:
        return {"level": self.config["level"]}

    def _summarize(self, experiment: str) -> Task:
        tables = (layout.RANKS, layout.CHECKS, layout.FITS, layout.RUN)
        inputs = {
            "tables": [self.path(experiment, table) for table in tables],
            "stamp": [self.stamp("summarize", experiment)],
        }
        return Task(experiment, self._summarize_settings(experiment), inputs=inputs)

    def _figure_settings(self, figure: str) -> Settings:
        return {"panels": self.config["figures"][figure]["panels"], "plots": self.config["plots"]}

    def _figure(self, figure: str) -> Task:
        settings = self._figure_settings(figure)
        names = [panel["experiment"] for panel in settings["panels"]]
        mapped = [
            self.experiments[p["experiment"]] for p in settings["panels"] if p["plot"] == "map"
        ]
        return Task(
            figure,
            settings,
            cached={
                "data": [self._data_file(experiment) for experiment in mapped],
                "simulations": [self._simulations(e, range(1))[0] for e in mapped],
            },
            inputs={
                "summaries": [self.path(name, layout.DETAILS) for name in names],
                "stamp": [self.stamp("figure", figure)],
            },
        )

    def _report_settings(self, target: str) -> Settings:
        figures = self.names("figures", target)
        return {
            "experiments": self.names("experiments", target),
            "captions": [self.config["figures"][name]["caption"] for name in figures],
            "figures": figures,
            "plots": self.config["plots"],
        }

    def _report(self, report: str) -> Task:
        target = next(t for t, name in layout.REPORTS.items() if name == f"{report}.html")
        settings = self._report_settings(target)
        inputs = {
            "summaries": [self.path(name, layout.DETAILS) for name in settings["experiments"]],
            "figures": self._figure_files(settings["figures"], "png"),
            "stamp": [self.stamp("report", target)],
        }
        return Task("report", settings, inputs=inputs)

    def _earlier_tests_settings(self, experiment: str) -> Settings:
        method: Settings = self.config["earlier_methods"][experiment]
        return method | {"code": program_fingerprint(method["observe"]).digest}

    def _earlier_tests(self, experiment: str) -> Task:
        planned, method = self.experiments[experiment], self._earlier_tests_settings(experiment)
        cached = {"preflight": self._preflight_file(planned)}
        task = self._running(planned, ("simulator", "model"), {"method": method}, cached)
        task.inputs["ranks"] = [self.path(experiment, layout.RANKS)]
        task.inputs["stamp"] = [self.stamp("earlier_tests", experiment)]
        task.sources.update(source_digests(program_fingerprint(method["observe"]).files))
        return task

    def _running(
        self,
        experiment: Experiment,
        roles: tuple[str, ...],
        extra: Settings | None = None,
        cached: dict[str, list[str]] | None = None,
    ) -> Task:
        """A task that runs the experiment's simulator, its model, or both."""
        settings = experiment.settings
        programs: dict[str, Program | None] = {role: getattr(experiment, role) for role in roles}
        built = {
            role: [self.work("programs", p.key, "program.json")]
            for role, p in programs.items()
            if p
        }
        engines = [settings["fit_engine" if r == "model" else "simulator_engine"] for r in roles]
        return Task(
            experiment.name,
            {key: value for key, value in settings.items() if key != "data"} | (extra or {}),
            cached={"data": [self._data_file(experiment)], **built, **(cached or {})},
            sources=dict(experiment.sources),
            environment=settings.get("conda") or _environment(engines),
            resources=settings["resources"],
        )

    def _users(self, kind: str, key: str) -> list[Experiment]:
        return _planned([e for e in self.experiments.values() if getattr(e, kind) == key])

    def _data_file(self, experiment: Experiment) -> str:
        return self.work("data", f"{experiment.data_key}.rec")

    def _preflight_file(self, experiment: Experiment) -> list[str]:
        return [self.work("fits", experiment.fit_key, "preflight.json")]

    def _figure_files(self, figures: Iterable[str], suffix: str) -> list[str]:
        return [self.path(layout.FIGURES, f"{name}.{suffix}") for name in figures]

    def _simulations(self, experiment: Experiment, wanted: range) -> list[str]:
        return self._batch_files("simulations", "simulation_key", experiment.simulation_key, wanted)

    def _batch_files(self, folder: str, kind: str, key: str, wanted: range) -> list[str]:
        batches = self._batches(folder, kind, key)
        first = bisect_right(batches, wanted.start, key=lambda batch: batch.stop)
        last = bisect_left(batches, wanted.stop, key=lambda batch: batch.start)
        prefix = self.work(folder, key)
        return [f"{prefix}/{batch_name(batch)}" for batch in batches[first:last]]

    def _plan_batches(self, folder: str, kind: str, key: str) -> list[range]:
        """One division for all experiments that share the folder, grown to each one's N in turn."""
        users = sorted(self._users(kind, key), key=lambda e: e.settings["replications"])
        sizes = [(e.settings["replications"], e.settings["batch_size"]) for e in users]
        if folder == "simulations":
            # A fit batch left from a larger N may reach past every N of today.
            fitted = [self._batches("fits", "fit_key", e.fit_key)[-1].stop for e in users]
            sizes.append((max(fitted), "auto"))
        return plan_batches(Path(self.work(folder, key)), sizes, self._workers)


def _environment(engines: Iterable[str]) -> str:
    names = [ENGINES[engine].environment for engine in engines]
    return str(ROOT / "envs" / f"{max(names, key=lambda name: name != 'core')}.yaml")


def _planned(found: list[T]) -> list[T]:
    # A cluster job plans again, and so finds other keys after an edit.
    if not found:
        raise SbcflowError("A model, its data or the config changed during the run. Run it again.")
    return found
