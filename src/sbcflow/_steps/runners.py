"""A job's programs, each in a worker of its own. Only the workers import their classes."""

from collections.abc import Sequence
from typing import Any

from sbcflow._running.runner import Runner
from sbcflow._specs import (
    AgreementSpec,
    DerivationSpec,
    DerivedSpec,
    FirstFitSpec,
    FitSpec,
    Program,
    SimulationSpec,
    Spec,
)
from sbcflow._steps.job import Job
from sbcflow._store.built import built_folder
from sbcflow._store.records import Record


def simulator(job: Job[Spec], spec: SimulationSpec) -> Runner:
    program = _program(job, "simulator", spec.simulator)
    files = (list(job.inputs.get(name, ())) for name in ("derivation", "truths"))
    return runner(job, "_fitting.simulation:Simulation", spec, [spec.simulator], program, *files)


def deriving(job: Job[DerivationSpec]) -> Runner:
    observe = job.spec.observe
    program = observe and _program(job, "simulator", observe)
    return runner(
        job, "_fitting.derivation:Deriving", job.spec, [observe] if observe else [], program
    )


def first_fitter(job: Job[FirstFitSpec]) -> Runner:
    spec, program = job.spec, _program(job, "model", job.spec.model)
    return runner(job, "_fitting.first_fit:FirstFit", spec, [spec.model], program, job.threads)


def data_filter(job: Job[Spec], function: Program, observed: list[str]) -> Runner:
    return runner(job, "_fitting.simulation:Filter", function, [function], observed)


def fitter(job: Job[Spec], spec: FitSpec, verbose: bool = False) -> Runner:
    program = _program(job, "model", spec.model)
    return runner(
        job, "_fitting.replication:Fitting", spec, [spec.model], program, job.threads, verbose
    )


def agreement(job: Job[AgreementSpec], plan: Record) -> Runner:
    spec, program = job.spec, _program(job, "model", job.spec.model)
    return runner(job, "_fitting.agreement:Agreement", spec, [spec.model], program, plan)


def deriver(job: Job[Spec], spec: DerivedSpec, observed: list[str]) -> Runner:
    return runner(job, "_fitting.derived:DerivedQuantities", spec, spec.functions, observed)


def runner(
    job: Job[Spec], service: str, spec: Spec, programs: Sequence[Program], *arguments: Any
) -> Runner:
    """Of `service(spec, the file of fixed data, *arguments)`."""
    everything = (spec, job.input("data"), *arguments)
    return Runner(service, everything, programs, job.timeout, job.traces)


def _program(job: Job[Spec], name: str, program: Program) -> str | None:
    return str(built_folder(job.input(name))) if job.inputs.get(name) else program.reference
