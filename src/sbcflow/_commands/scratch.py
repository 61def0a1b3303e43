"""Does in a scratch folder what the workflow's first steps do."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sbcflow._engines.registry import ENGINES
from sbcflow._protocol import Derivation
from sbcflow._specs import DerivationSpec, ExperimentSpec, FitSpec, Program, Spec
from sbcflow._steps import truths as steps
from sbcflow._steps.job import Job
from sbcflow._steps.prepare import build_program, store_data
from sbcflow._store import truths


class Scratch:
    def __init__(self, spec: ExperimentSpec, folder: Path) -> None:
        self._folder, inputs = folder, {"data": [folder / "data"]}
        self._job = Job(spec.fit, inputs, {}, spec.timeout, None, spec.resources.threads)
        self._run(store_data, spec.fit.data, "data", folder / "data")

    def derive(self, spec: DerivationSpec) -> Derivation:
        if spec.observe:
            self._build("simulator", spec.observe)
        self._run(steps.derive_simulator, spec, "derivation", self._folder / "derivation")
        derivation = steps.derivation_of(self._job)
        assert derivation
        return derivation

    def ready_for(self, replication: int) -> Job[FitSpec]:
        """A job that has all the inputs to simulate and fit it."""
        fit = self._job.spec
        simulation, first = fit.simulation, fit.simulation.first_fit
        derivation = simulation.derivation and self.derive(simulation.derivation)
        if first and (not derivation or derivation.truths == "posterior"):
            self._build("model", first.model)
            print("Fitting the real data", flush=True)
            block = self._folder / f"{truths.block_of(replication)}.rec"
            self._run(steps.first_fit, first, "truths", block)
        self._build("simulator", simulation.simulator)
        self._build("model", fit.model)
        return self._job

    def _build(self, role: str, program: Program) -> None:
        if ENGINES[program.engine].builds:
            print(f"Building the {role}, from {Path(str(program.reference)).name}", flush=True)
            self._run(
                build_program, program, "program", self._folder / program.key / "program", role
            )

    def _run(
        self, step: Callable[[Any], None], spec: Spec, output: str, path: Path, role: str = ""
    ) -> None:
        job = self._job
        step(Job(spec, job.inputs, {output: path}, job.timeout, None, job.threads))
        self._job = replace(job, inputs={**job.inputs, role or output: [path]})
