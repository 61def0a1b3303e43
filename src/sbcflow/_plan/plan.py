"""All that a config asks for: its specifications by key, and the files of each target."""

from collections.abc import Iterable, Mapping

from sbcflow._config.schema import targets
from sbcflow._engines.registry import PLOTTED_INPUTS
from sbcflow._errors import SbcflowError
from sbcflow._plan.files import Files
from sbcflow._plan.needs import Needs
from sbcflow._plan.pages import figure_spec, report_spec
from sbcflow._plan.requirements import refusing, require_engines
from sbcflow._plan.specify import Specifier
from sbcflow._specs import Caption, ExperimentSpec, Plots, S, Spec, SummarySpec
from sbcflow._store import layout
from sbcflow._types import Settings


class Plan:
    def __init__(
        self, config: Settings, files: Files, specifier: Specifier, checks_engines: bool = False
    ) -> None:
        self.config, self.files, self.specifier = config, files, specifier
        self.experiments = {
            name: specifier.experiment(name, settings)
            for name, settings in config["experiments"].items()
        }
        files.expect(self.experiments.values())
        plots, figures = Plots(**config["plots"]), config["figures"]
        self.verdicts = {
            name: SummarySpec(config["level"], settings["max_unfitted"])
            for name, settings in config["experiments"].items()
        }
        self.figures = {name: figure_spec(settings, plots) for name, settings in figures.items()}
        # By the name of the page, without its suffix.
        self.reports = {_page(t): report_spec(config, self.experiments, t) for t in targets()}
        self._gated = {each.gate: each for each in self.experiments.values()}
        self._parts: dict[str, Spec] = {}
        self._users: dict[str, list[ExperimentSpec]] = {}
        self._checks_engines, self._checked = checks_engines, set[str]()
        for experiment in self.experiments.values():
            for key, part in {part.key: part for part in experiment.parts(Spec)}.items():
                self._parts.setdefault(key, part)
                self._users.setdefault(key, []).append(experiment)

    def __getitem__(self, key: str) -> Spec:
        """Only the jobs of the requested targets ask, so only their engines are required."""
        spec = _planned(self._parts, key)
        if self._checks_engines and key not in self._checked:
            with refusing():
                require_engines(spec, self.experiments.values())
            self._checked.add(key)
        return spec

    def needs(self, wildcards: Mapping[str, str]) -> Needs:
        """Of a look, or of an experiment as a whole."""
        if gate := wildcards.get("gate"):
            return Needs(self.files, _planned(self._gated, gate), int(wildcards["stage"]))
        experiment = self.experiments[wildcards["experiment"]]
        return Needs(self.files, experiment, len(experiment.stages) - 1)

    def gate(self, gate: str, fit: int | None = None, simulation: int = 0) -> list[str]:
        """The look, if any, that says whether that fit or else that simulation is needed."""
        stages = _planned(self._gated, gate).stages if gate else ()
        enough = (
            max(stage.fits, stage.simulations) > simulation if fit is None else stage.fits > fit
            for stage in stages
        )
        return self.files.look_before(gate, next((i for i, is_in in enumerate(enough) if is_in), 0))

    def users(self, spec: Spec) -> list[ExperimentSpec]:
        """The experiments that share a step, those with the longest time limit first."""
        return sorted(self._users[spec.key], key=lambda experiment: -experiment.timeout)

    def simulated_panels(self, figure: str) -> list[ExperimentSpec]:
        """The experiment behind each panel that shows a simulation rather than ranks."""
        panels = (panel for panel in self.figures[figure].panels if panel.plot in PLOTTED_INPUTS)
        return [self.experiments[panel.experiment] for panel in panels]

    def stamp(self, step: str, name: str) -> str:
        specs: dict[str, Spec | None] = {
            "rank": self.experiments.get(name),
            "summarize": self.verdicts.get(name),
            "figure": self.figures.get(name),
            "report": self.reports.get(name),
        }
        spec = specs[step]
        assert spec
        return self.files.stamp(step, name, spec.key)

    def summaries(self, experiments: Iterable[str]) -> list[str]:
        return [self.files.path(name, layout.DETAILS) for name in experiments]

    def pictures(self, figures: Iterable[Caption], suffix: str) -> list[str]:
        return [self.files.path(layout.FIGURES, f"{each.name}.{suffix}") for each in figures]

    def target_files(self, target: str) -> list[str]:
        """Stamps too, since Snakemake would not remake a missing one for its own sake."""
        report = self.reports[_page(target)]
        if not report.experiments:
            return []
        names = report.needed
        return [
            self.files.path(layout.report_name(target)),
            *self.pictures(report.figures, "pdf"),
            *self.summaries(names),
            *(self.stamp(step, name) for name in names for step in ("rank", "summarize")),
            *(self.stamp("figure", each.name) for each in report.figures),
            self.stamp("report", _page(target)),
        ]


def _planned(specs: Mapping[str, S], key: str) -> S:
    # A cluster job plans again, and so finds other keys after an edit.
    if key not in specs:
        raise SbcflowError("A model, its data or the config changed during the run. Run again.")
    return specs[key]


def _page(target: str) -> str:
    return layout.report_name(target).removesuffix(".html")
