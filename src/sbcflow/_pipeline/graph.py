"""Every step, with its inputs and outputs. Snakemake's rules and the local runner read it."""

from collections.abc import Iterable
from typing import cast

from sbcflow._cache import layout, stop_decisions, truths
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._cache.layout import WORK
from sbcflow._engines.registry import ENGINES, PLOTTED_INPUTS
from sbcflow._pipeline.node import (
    CORE,
    TIMING,
    Await,
    BatchNode,
    CachedNode,
    File,
    Inputs,
    Node,
    ResultNode,
)
from sbcflow._pipeline.plan import Plan, page_of
from sbcflow._protocol import Derivation
from sbcflow._specs import (
    AgreementSpec,
    DataSpec,
    DerivationSpec,
    DerivedSpec,
    ExperimentSpec,
    FigureSpec,
    FirstFitSpec,
    FitSpec,
    InterimSpec,
    Pairing,
    PreflightSpec,
    Program,
    ReportSpec,
    Resources,
    SimulationSpec,
    Spec,
    SummarySpec,
    TimingSpec,
)
from sbcflow._stages import Stage

# `used_by` only helps a reader: it is the experiment that first asked for the file.
_KEYED = "{used_by}.{key}"
_RANGE = "{start}-{stop}.rec"
_MOST_TIMED = 200


class ReadData(CachedNode[DataSpec]):
    name, priority = "read_data", 5
    outputs = {"data": f"{WORK}/data/{_KEYED}.rec"}
    label, resources, environment = "", Resources(), CORE

    def inputs(self, wait_for: Await) -> Inputs:
        return {}


class Compile(CachedNode[Program]):
    name, priority = "compile", 5
    outputs = {"program": f"{WORK}/programs/{_KEYED}/program.json"}
    label, resources = "", Resources()

    def inputs(self, wait_for: Await) -> Inputs:
        return {"derivation": _derivation(self.plan, self.spec)}


class DeriveSimulator(CachedNode[DerivationSpec]):
    name, priority, drives_workers = "derive_simulator", 5, True
    outputs = {"derivation": f"{WORK}/derivations/{_KEYED}/{{text}}.json"}

    def inputs(self, wait_for: Await) -> Inputs:
        return {
            "data": _data(self.plan, self.spec.data),
            "simulator": _programs(self.plan, self.spec.observe),
        }


class FirstFit(CachedNode[FirstFitSpec]):
    name, threaded, drives_workers = "first_fit", True, True
    outputs = {"truths": f"{WORK}/truths/{_KEYED}/{{block}}.rec"}

    def inputs(self, wait_for: Await) -> Inputs:
        return {
            "data": _data(self.plan, self.spec.data),
            "derivation": _derivation(self.plan, self.spec),
            "model": _programs(self.plan, self.spec.model),
        }


class Preflight(CachedNode[PreflightSpec]):
    name, priority, threaded, drives_workers = "preflight", 4, True, True
    outputs = {"preflight": f"{WORK}/preflight/{_KEYED}.rec"}

    @property
    def spec(self) -> PreflightSpec:
        fit = self.user.fit
        derived = {each.key: each for user in self.plan.users(fit.key) for each in user.derived}
        fits = Fit.at(self.plan, fit, range(1), self.limits).file.path.rpartition("/")[0]
        return PreflightSpec(fit, tuple(derived.values()), fits)

    def inputs(self, wait_for: Await) -> Inputs:
        return inputs_to_fit(self.plan, self.user.fit, 0, wait_for)


class Simulate(BatchNode[SimulationSpec]):
    name, priority = "simulate", 1
    outputs = {"batch": f"{WORK}/simulations/{_KEYED}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        return _to_simulate(self.plan, self.spec) | {
            "truths": _truths(self.plan, self.spec, wait_for, *truths.blocks_of(self.batch))
        }


class SimulateTraining(BatchNode[SimulationSpec]):
    name, priority, script = "simulate_training", 1, "simulate"
    outputs = {"batch": f"{WORK}/training/{_KEYED}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        return _to_simulate(self.plan, self.spec) | {
            "truths": _truths(self.plan, self.spec, wait_for, truths.SPARE_BLOCK)
        }


class Filter(BatchNode[FitSpec]):
    name = "filter"
    outputs = {"batch": f"{WORK}/filtered/{_KEYED}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        return _to_simulate(self.plan, self.spec.simulation) | {
            "preflight": _preflight(self.plan, self.spec),
            "simulations": Simulate.covering(self.plan, self.spec.simulation, self.batch),
        }


class Fit(BatchNode[FitSpec]):
    name, threaded = "fit", True
    outputs = {"batch": f"{WORK}/fits/{_KEYED}-{{limits}}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        return {
            "data": _data(self.plan, self.spec.data),
            "derivation": _derivation(self.plan, self.spec),
            "model": _programs(self.plan, self.spec.model),
            "preflight": _preflight(self.plan, self.spec),
            "data_sets": _data_sets(self.plan, self.spec, self.batch),
        }


class DeriveQuantities(BatchNode[DerivedSpec]):
    name, priority, threaded, dated = "derive_quantities", 2, True, ("fits",)
    outputs = {"batch": f"{WORK}/derived/{_KEYED}-{{limits}}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        fit = self.spec.fit
        return {
            "data": _data(self.plan, fit.data),
            "preflight": _preflight(self.plan, fit),
            "data_sets": _data_sets(self.plan, fit, self.batch),
            "fits": Fit.covering(self.plan, fit, self.batch, self.limits),
        }


class PlanAgreement(CachedNode[AgreementSpec]):
    name, priority, drives_workers = "plan_agreement", 4, True
    outputs = {"plan": f"{WORK}/agreement_plans/{_KEYED}.rec"}

    def inputs(self, wait_for: Await) -> Inputs:
        return _to_simulate(self.plan, self.spec.simulation) | {
            "truths": _truths(
                self.plan, self.spec, wait_for, truths.block_of(0), truths.SPARE_BLOCK
            ),
            "model": _programs(self.plan, self.spec.model),
        }


class Agreement(BatchNode[AgreementSpec]):
    name, priority = "agreement", 2
    outputs = {"batch": f"{WORK}/agreement/{_KEYED}-{{limits}}/{_RANGE}"}

    def inputs(self, wait_for: Await) -> Inputs:
        return _to_simulate(self.plan, self.spec.simulation) | {
            "model": _programs(self.plan, self.spec.model),
            "plan": [PlanAgreement.of(self.plan, self.spec.key).file],
            "simulations": Simulate.covering(self.plan, self.spec.simulation, self.batch),
        }


class TimeStep(CachedNode[TimingSpec]):
    """Only for a cluster. Its key is that of the step which it times."""

    name, priority, drives_workers = "timing", 4, True
    outputs = {"timing": TIMING}

    @classmethod
    def of_unmade(cls, nodes: Iterable[Node[Spec]]) -> list[File]:
        """The timings of the batches among those that are still to be made."""
        batches = (node for node in nodes if isinstance(node, BatchNode) and not node.is_made())
        steps = {(node.name, node.wildcards["key"]): node.plan for node in batches}
        return [cls.of(plan, key, step=step).file for (step, key), plan in steps.items()]

    @classmethod
    def of_all(cls, plan: Plan) -> list[File]:
        names = plan.reports[page_of(layout.DEFAULT_TARGET)].needed
        experiments = (plan.experiments[name] for name in names)
        each = (batches_of(plan, experiment, experiment.stages[-1]) for experiment in experiments)
        return cls.of_unmade(f.maker for inputs in each for files in inputs.values() for f in files)

    @property
    def spec(self) -> TimingSpec:
        timed = self.plan.spec(self.wildcards["key"])
        is_training = self.wildcards["step"] == SimulateTraining.name
        count = self.user.training_size if is_training else self.user.replications
        return TimingSpec(self.wildcards["step"], timed, min(count, _MOST_TIMED))

    @property
    def threads(self) -> int:
        is_threaded = self.spec.step in (Fit.name, DeriveQuantities.name)
        return self.resources.threads if is_threaded else 1

    def inputs(self, wait_for: Await) -> Inputs:
        plan, timed = self.plan, self.spec.timed
        simulation, fit = next(timed.parts(SimulationSpec)), next(timed.parts(FitSpec), None)
        step = SimulateTraining if self.spec.step == SimulateTraining.name else Simulate
        is_agreement = isinstance(timed, AgreementSpec)
        return step.at(plan, simulation, range(self.spec.most)).inputs(wait_for) | {
            "model": _programs(plan, timed.model) if isinstance(timed, Pairing) else [],
            "preflight": _preflight(plan, fit) if fit else [],
            "plan": [PlanAgreement.of(plan, timed.key).file] if is_agreement else [],
        }


class InterimTest(CachedNode[InterimSpec]):
    name, priority = "interim_test", 3
    dated = ("agreement", "prior_agreement", "fits", "derived")
    outputs = {"decision": f"{WORK}/decisions/{_KEYED}/{{stage}}.json"}
    environment = CORE

    @classmethod
    def each_of(cls, plan: Plan, experiment: ExperimentSpec) -> list["InterimTest"]:
        stages = range(len(experiment.stages) - 1)
        return [cls.of(plan, experiment.unnamed_key, stage=stage) for stage in stages]

    @property
    def spec(self) -> InterimSpec:
        return InterimSpec(self.user, int(self.wildcards["stage"]))

    def inputs(self, wait_for: Await) -> Inputs:
        return inputs_to_rank(self.plan, self.user, self.user.stages[self.spec.index], wait_for)

    def has_stopped(self) -> bool:
        try:
            return stop_decisions.stops(self.file.on_disk)
        except FileNotFoundError:
            return False


class Rank(ResultNode[ExperimentSpec]):
    name, priority, dated = "rank", 3, (*InterimTest.dated, "decisions")
    outputs = {
        "ranks": f"{{experiment}}/{layout.RANKS}",
        "checks": f"{{experiment}}/{layout.CHECKS}",
        "fits": f"{{experiment}}/{layout.FITS}",
        "covariates": f"{{experiment}}/{layout.COVARIATES}",
        "run": f"{{experiment}}/{layout.RUN}",
    }

    @property
    def spec(self) -> ExperimentSpec:
        return self.plan.experiments[self.label]

    @property
    def resources(self) -> Resources:
        return self.spec.resources

    def inputs(self, wait_for: Await) -> Inputs:
        stage, decisions = self.spec.stages[-1], []
        for index, test in enumerate(InterimTest.each_of(self.plan, self.spec)):
            wait_for(test)
            decisions.append(test.file)
            if test.has_stopped():
                stage = self.spec.stages[index]
                break
        inputs = inputs_to_rank(self.plan, self.spec, stage, wait_for) | {"decisions": decisions}
        if spec := self.spec.fit.simulation.derivation:
            inputs["derivation"] = [DeriveSimulator.of(self.plan, spec.key, text=spec.text).file]
        return inputs

    def last_stage(self) -> Stage:
        """As far as the interim tests have decided by now."""
        for test in InterimTest.each_of(self.plan, self.spec):
            if test.has_stopped():
                return self.spec.stages[test.spec.index]
        return self.spec.stages[-1]


class Summarize(ResultNode[SummarySpec]):
    name, dated = "summarize", tuple(Rank.outputs)
    outputs = {
        "details": f"{{experiment}}/{layout.DETAILS}",
        "summary": f"{{experiment}}/{layout.SUMMARY}",
    }

    @property
    def spec(self) -> SummarySpec:
        return self.plan.verdicts[self.label]

    def inputs(self, wait_for: Await) -> Inputs:
        return {name: [file] for name, file in Rank.of(self.plan, self.label).files.items()}


class _Export(ResultNode[ExperimentSpec]):
    """It reads the batches behind the ranks, as the manifest of those lists them."""

    dated = ("run",)

    @classmethod
    def of_all(cls, plan: Plan) -> list[File]:
        names = plan.reports[page_of(layout.DEFAULT_TARGET)].experiments
        return [cls.of(plan, name).file for name in names]

    @property
    def spec(self) -> ExperimentSpec:
        return self.plan.experiments[self.label]

    def inputs(self, wait_for: Await) -> Inputs:
        # The summary only so that `sbcflow.load` can open what a rule has asked for.
        summary = Summarize.of(self.plan, self.label).file
        return {"run": [Rank.of(self.plan, self.label).files["run"]], "summary": [summary]}


class ExportSimulations(_Export):
    name = "export_simulations"
    outputs = {"table": f"{{experiment}}/{layout.SIMULATIONS}"}


class ExportDraws(_Export):
    name = "export_draws"
    outputs = {"table": f"{{experiment}}/{layout.DRAWS}"}


class Figure(ResultNode[FigureSpec]):
    name, subject, dated = "figure", "figure", ("summaries",)
    outputs = {suffix: f"{layout.FIGURES}/{{figure}}.{suffix}" for suffix in ("pdf", "png")}

    @property
    def spec(self) -> FigureSpec:
        return self.plan.figures[self.label]

    def inputs(self, wait_for: Await) -> Inputs:
        plan, panels = self.plan, self.spec.panels
        simulated = [plan.experiments[p.experiment] for p in panels if p.plot in PLOTTED_INPUTS]
        return {
            "summaries": [Summarize.of(plan, panel.experiment).file for panel in panels],
            "data": [file for each in simulated for file in _data(plan, each.fit.data)],
            "data_sets": [_first_data_set(plan, each) for each in simulated],
        }


class Report(ResultNode[ReportSpec]):
    name, subject, dated = "report", "report", ("summaries", "figures")
    outputs = {"report": "{report}.html"}

    @property
    def spec(self) -> ReportSpec:
        return self.plan.reports[self.label]

    def inputs(self, wait_for: Await) -> Inputs:
        return {
            "summaries": [Summarize.of(self.plan, name).file for name in self.spec.needed],
            "figures": [Figure.of(self.plan, each.name).files["png"] for each in self.spec.figures],
        }


def target_files(plan: Plan, target: str) -> list[File]:
    report = Report.of(plan, page_of(target))
    if not report.spec.experiments:
        return []
    figures = [Figure.of(plan, each.name).file for each in report.spec.figures]
    return [report.file, *figures, *(Summarize.of(plan, name).file for name in report.spec.needed)]


def inputs_to_fit(plan: Plan, fit: FitSpec, replication: int, wait_for: Await) -> Inputs:
    """All that it takes to simulate one replication and fit it."""
    return _to_simulate(plan, fit.simulation) | {
        "truths": _truths(plan, fit, wait_for, truths.block_of(replication)),
        "model": _programs(plan, fit.model),
    }


def inputs_to_rank(plan: Plan, experiment: ExperimentSpec, stage: Stage, wait_for: Await) -> Inputs:
    fit = experiment.fit
    agreement = experiment.agreement if stage.simulations else None
    under_the_prior = _prior_agreement(plan, experiment, wait_for) if agreement else None
    blocks = truths.blocks_of(range(max(stage.fits, stage.simulations)))
    return {
        "data": _data(plan, fit.data),
        "derivation": _derivation(plan, experiment),
        "truths": _truths(plan, experiment, wait_for, *blocks),
        "programs": _programs(plan, fit.simulation.simulator, fit.model),
        "preflight": _preflight(plan, fit) if stage.fits else [],
        "agreement_plan": _agreement_plan(plan, agreement),
        "prior_agreement_plan": _agreement_plan(plan, under_the_prior),
        **batches_of(plan, experiment, stage),
    }


def batches_of(plan: Plan, experiment: ExperimentSpec, stage: Stage) -> Inputs:
    fit, limits, fitted = experiment.fit, experiment.limits, range(stage.fits)
    simulated = range(max(stage.fits, stage.simulations))
    fits = Fit.covering(plan, fit, fitted, limits)
    training = []
    if experiment.training and stage.fits:
        wanted = range(experiment.training_size)
        training = SimulateTraining.covering(plan, experiment.training, wanted)
    agreement, prior_agreement = (
        Agreement.covering(plan, check, range(stage.simulations), limits) if check else []
        for check in (experiment.agreement, _prior_agreement(plan, experiment, lambda _: None))
    )
    return {
        "simulations": Simulate.covering(plan, fit.simulation, simulated),
        "data_sets": _data_sets(plan, fit, fitted),
        "training": training,
        "agreement": agreement,
        "prior_agreement": prior_agreement,
        "fits": fits,
        # For each file of functions in turn, a batch for each batch of fits.
        "derived": [
            DeriveQuantities.at(plan, spec, cast(Fit, batch.maker).batch, limits).file
            for spec in experiment.derived
            for batch in fits
        ],
    }


def _data(plan: Plan, spec: DataSpec) -> list[File]:
    return [ReadData.of(plan, spec.key).file]


def _programs(plan: Plan, *programs: Program | None) -> list[File]:
    """Of those that are built."""
    built = (program for program in programs if program and ENGINES[program.engine].builds)
    return [Compile.of(plan, program.key).file for program in built]


def _derivation(plan: Plan, spec: Spec) -> list[File]:
    """That of any derived programs in it. One from before an edit of the comments will do."""
    if (found := next(spec.parts(DerivationSpec), None)) is None:
        return []
    current = DeriveSimulator.of(plan, found.key, text=found.text).file
    stored = plan.stored_names(current.on_disk.parent)
    text = found.text if found.text in stored or not stored else min(stored)
    return [DeriveSimulator.of(plan, found.key, text=text).file]


def _found_derivation(plan: Plan, spec: Spec, wait_for: Await) -> Derivation | None:
    """What the derivation in it has found. None while that is not known."""
    (file,) = _derivation(plan, spec)
    if not plan.stored_names(file.on_disk.parent):
        wait_for(file.maker)
    return read_derivation(file.on_disk) if file.on_disk.exists() else None


def _truths(plan: Plan, spec: Spec, wait_for: Await, *blocks: int) -> list[File]:
    """Of any first fit in it. Unless the config says, the derivation tells whether there is one."""
    if (first := next(spec.parts(FirstFitSpec), None)) is None:
        return []
    stated = next(spec.parts(DerivationSpec), None)
    if stated and stated.truths is None:
        derivation = _found_derivation(plan, spec, wait_for)
        if not derivation or derivation.truths == "prior":
            return []
    return [FirstFit.of(plan, first.key, block=block).file for block in blocks]


def _prior_agreement(
    plan: Plan, experiment: ExperimentSpec, wait_for: Await
) -> AgreementSpec | None:
    if not experiment.prior_agreement:
        return None
    derivation = _found_derivation(plan, experiment, wait_for)
    return experiment.prior_agreement if derivation and derivation.checks_prior else None


def agreements_of(plan: Plan, experiment: ExperimentSpec) -> list[AgreementSpec]:
    """Those that are run, as far as is known."""
    under_the_prior = _prior_agreement(plan, experiment, lambda _: None)
    return [check for check in (experiment.agreement, under_the_prior) if check]


def _agreement_plan(plan: Plan, check: AgreementSpec | None) -> list[File]:
    return [PlanAgreement.of(plan, check.key).file] if check else []


def _to_simulate(plan: Plan, spec: SimulationSpec) -> Inputs:
    return {
        "data": _data(plan, spec.data),
        "derivation": _derivation(plan, spec),
        "simulator": _programs(plan, spec.simulator),
    }


def _preflight(plan: Plan, fit: FitSpec) -> list[File]:
    return [Preflight.of(plan, fit.key).file]


def _data_sets(plan: Plan, fit: FitSpec, wanted: range) -> list[File]:
    """What is fitted: the simulations, or those that the filter keeps."""
    if fit.filter:
        return Filter.covering(plan, fit, wanted)
    return Simulate.covering(plan, fit.simulation, wanted)


def _first_data_set(plan: Plan, experiment: ExperimentSpec) -> File:
    """Unfiltered where it may never be fitted."""
    if experiment.stages[0].fits:
        return _data_sets(plan, experiment.fit, range(1))[0]
    return Simulate.covering(plan, experiment.fit.simulation, range(1))[0]
