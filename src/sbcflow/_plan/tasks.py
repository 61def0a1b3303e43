"""What a rule's job is told besides its files: the specification, where to run, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sbcflow._plan.plan import Plan
from sbcflow._resources import environment_file
from sbcflow._specs import (
    DataSpec,
    ExperimentSpec,
    FitSpec,
    LookSpec,
    PreflightSpec,
    Program,
    Resources,
    Spec,
    to_json,
)

Wildcards = Mapping[str, str]

_CORE = environment_file("core")
_TO_BUILD = Resources(mem_mb=4000)


@dataclass(frozen=True)
class Task:
    # `module:function`, which takes a Job.
    step: str
    spec: Spec
    # What its messages start with.
    label: str = ""
    timeout: float = 0
    environment: str = _CORE
    resources: Resources = field(default_factory=Resources)


class Tasks:
    """A method for each rule, from its wildcards."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def read_data(self, wildcards: Wildcards) -> Task:
        return Task("_steps.prepare:store_data", self._plan[wildcards["key"]])

    def compile(self, wildcards: Wildcards) -> Task:
        spec = self._plan[wildcards["key"]]
        return Task("_steps.prepare:build_program", spec, "", 0, environment(spec), _TO_BUILD)

    def derive_simulator(self, wildcards: Wildcards) -> Task:
        return replace(
            self._batch("_steps.truths:derive_simulator", wildcards), resources=_TO_BUILD
        )

    def first_fit(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.truths:first_fit", wildcards)

    def preflight(self, wildcards: Wildcards) -> Task:
        fit = self._plan[wildcards["key"]]
        assert isinstance(fit, FitSpec)
        users = self._plan.users(fit)
        derived = {each.key: each for user in users for each in user.derived}
        spec = PreflightSpec(fit, tuple(derived.values()))
        return running("_steps.preflight:preflight", spec, users[0])

    def simulate(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.simulate:simulate_batch", wildcards)

    def filter(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.simulate:filter_batch", wildcards)

    def fit(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.fit:fit_batch", wildcards)

    def derive(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.derive:derive_batch", wildcards)

    def plan_agreement(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.agreement:plan_agreement", wildcards)

    def agreement(self, wildcards: Wildcards) -> Task:
        return self._batch("_steps.agreement:agreement_batch", wildcards)

    def look(self, wildcards: Wildcards) -> Task:
        needs = self._plan.needs(wildcards)
        spec, own = LookSpec(needs.experiment, needs.index), needs.experiment
        return Task("_steps.look:look", spec, own.name, resources=own.resources)

    def rank(self, wildcards: Wildcards) -> Task:
        spec = self._plan.experiments[wildcards["experiment"]]
        return Task("_steps.rank:rank_experiment", spec, spec.name, resources=spec.resources)

    def summarize(self, wildcards: Wildcards) -> Task:
        name = wildcards["experiment"]
        return Task("_steps.summarize:summarize_experiment", self._plan.verdicts[name], name)

    def figure(self, wildcards: Wildcards) -> Task:
        name = wildcards["figure"]
        return Task("_steps.figure:draw_figure", self._plan.figures[name], name)

    def report(self, wildcards: Wildcards) -> Task:
        spec = self._plan.reports[wildcards["report"]]
        return Task("_steps.report:report_experiments", spec, "report")

    def order(
        self, task: Task, inputs: Mapping[str, Any], outputs: Mapping[str, str], threads: int
    ) -> str:
        """What the job reads on its standard input."""
        return to_json(
            {
                "step": task.step,
                "spec": task.spec,
                "label": task.label,
                "timeout": task.timeout,
                "threads": threads,
                "inputs": {n: [p] if isinstance(p, str) else list(p) for n, p in inputs.items()},
                "outputs": dict(outputs.items()),
                "results": str(self._plan.files.folder),
            },
            # They may be large, and every other step reads them from a file.
            inline_data=isinstance(task.spec, DataSpec),
        )

    def _batch(self, step: str, wildcards: Wildcards) -> Task:
        spec = self._plan[wildcards["key"]]
        users = self._plan.users(spec)
        limit = float(wildcards.get("timeout") or users[0].timeout)
        return running(step, spec, min(users, key=lambda user: abs(user.timeout - limit)), limit)


def running(step: str, spec: Spec, user: ExperimentSpec, timeout: float | None = None) -> Task:
    """A task that runs an experiment's programs."""
    return Task(step, spec, user.name, timeout or user.timeout, environment(spec), user.resources)


def environment(spec: Spec) -> str:
    """Every other environment holds the core one. The fit's comes last among the parts."""
    files = [program.environment for program in spec.parts(Program)]
    return next((file for file in reversed(files) if file != _CORE), _CORE)
