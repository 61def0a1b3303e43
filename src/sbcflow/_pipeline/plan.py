"""All that a config asks for: its specifications, and where their files lie in the cache."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TypeVar

from sbcflow._cache import layout
from sbcflow._config.schema import defaults, targets
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError
from sbcflow._inputs.installed import forget_earlier_runs
from sbcflow._pipeline.batching import Batching
from sbcflow._pipeline.pages import earlier_results, figure_spec, report_spec
from sbcflow._pipeline.specify import Specifier
from sbcflow._specs import Cut, ExperimentSpec, Plots, Program, Spec, SummarySpec
from sbcflow._types import Settings

T = TypeVar("T")


class Plan:
    # Whether an error says which experiment it is from.
    names_experiments = True

    def __init__(
        self, config: Settings, folder: Path, workers: int, in_conda: bool = False
    ) -> None:
        """`folder` holds the results, and batches are divided among so many `workers`."""
        forget_earlier_runs()
        self.config, self.folder, self.specifier = config, folder, Specifier(folder, in_conda)
        stated, plots = config["experiments"], Plots(**config["plots"])
        self.experiments = {name: self.specifier.experiment(name, stated[name]) for name in stated}
        self.verdicts = {
            name: SummarySpec(config["level"], stated[name]["max_unfitted"]) for name in stated
        }
        self.figures = {name: figure_spec(own, plots) for name, own in config["figures"].items()}
        self._earlier = earlier_results(folder, stated)
        self.batching = Batching((), workers)
        self._index()
        # Looked at once, since the answers change as jobs finish.
        self._labels = cache(self._labels_in)
        self.stored_names = cache(lambda folder: {path.stem for path in folder.glob("[!.]*")})
        self._engine_problem = cache(_engine_problem)

    @classmethod
    def of_one(cls, name: str, settings: Settings, folder: Path) -> "Plan":
        """For the resolved settings of an experiment that is not to be judged."""
        experiments = {name: settings | {"max_unfitted": 0}}
        config = {"experiments": experiments, "plots": defaults("plots"), "figures": {}, "level": 0}
        plan = cls(config, folder, 1)
        plan.names_experiments = False
        return plan

    def cut(self, cuts: Mapping[str, Cut | None]) -> None:
        """Those experiments end there, or at their N if that is no sooner."""
        for name, cut in cuts.items():
            experiment = self.experiments[name]
            whole = experiment.whole_at(experiment.replications)
            is_whole = cut and (cut.fits, cut.simulations) == (whole.fits, whole.simulations)
            self.experiments[name] = replace(experiment, cut=None if is_whole else cut)
        self._index()

    def leave_out(self, names: Collection[str]) -> None:
        """With the figures that show them."""
        self.experiments = {n: each for n, each in self.experiments.items() if n not in names}
        self.figures = {
            name: figure
            for name, figure in self.figures.items()
            if not any(panel.experiment in names for panel in figure.panels)
        }
        self._index()

    def _index(self) -> None:
        shown = self.config | {"figures": {n: self.config["figures"][n] for n in self.figures}}
        # By the name of the page, without its suffix.
        self.reports = {
            page_of(each): report_spec(shown, self.experiments, each, self._earlier)
            for each in targets()
        }
        self.batching.expect(self.experiments.values())
        self._specs: dict[str, Spec] = {}
        self._users: dict[str, list[ExperimentSpec]] = {}
        for experiment in self.experiments.values():
            parts = {part.key: part for part in experiment.parts(Spec)}
            for key, part in (parts | {experiment.unnamed_key: experiment}).items():
                self._specs.setdefault(key, part)
                self._users.setdefault(key, []).append(experiment)

    def spec(self, key: str) -> Spec:
        return _planned(self._specs, key)

    def users(self, key: str) -> list[ExperimentSpec]:
        """The experiments that share a step, those with the longest time limit first."""
        users = _planned(self._users, key)
        return sorted(users, key=lambda user: (-user.limits.for_the_first_fit, -user.limits.rerun))

    def label(self, kind: str, key: str) -> str:
        """The experiment that a step's files are named after: the first that asked for them."""
        return self._labels(kind).get(key) or layout.label_for(_planned(self._users, key)[0].name)

    def require_engines(self, spec: Spec) -> None:
        """What the other experiments lack is only mentioned, if `spec` lacks something too."""
        if problems := self._problems([spec]):
            further = [p for p in self._problems(self.experiments.values()) if p not in problems]
            if further:
                problems += ["If you ask for the config's other experiments too:", *further]
            raise InputError("\n".join(problems))

    def _problems(self, specs: Iterable[Spec]) -> list[str]:
        programs = (program for spec in specs for program in spec.parts(Program))
        problems = {self._engine_problem(each.engine, each.reference) for each in programs}
        return sorted(filter(None, problems))

    def _labels_in(self, kind: str) -> dict[str, str]:
        names = sorted(path.name for path in (self.folder / layout.WORK / kind).glob("*.*"))
        return {key: label for label, key in map(layout.label_and_key, names)}


def page_of(target: str) -> str:
    return layout.report_name(target).removesuffix(".html")


def _engine_problem(engine: str, reference: str | None) -> str | None:
    problem = ENGINES[engine].problem(reference)
    return f"The engine {engine} cannot run: {problem}" if problem else None


def _planned(by_key: Mapping[str, T], key: str) -> T:
    # A cluster job plans again, and so finds other keys after an edit.
    if key not in by_key:
        raise SbcflowError("A model, its data or the config changed during the run. Run again.")
    return by_key[key]
