"""A job's programs, each in a worker of its own. Only the workers import their classes."""

from collections.abc import Sequence
from typing import Any

from sbcflow._engines.registry import ENGINES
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
    blocks = list(job.inputs.get("truths", ()))
    return _of(job, "_fitting.simulation:Simulation", spec, "simulator", spec.simulator, blocks)


def deriving(job: Job[DerivationSpec]) -> Runner:
    model, observe = job.spec.model, job.spec.observe
    program = observe and _program(job, "simulator", observe)
    run = [model] if ENGINES[model.engine].traced else [observe] if observe else []
    return runner(job, "_fitting.derivation:Deriving", job.spec, run, program)


def first_fitter(job: Job[FirstFitSpec]) -> Runner:
    return _of(job, "_fitting.first_fit:FirstFit", job.spec, "model", job.spec.model, job.threads)


def data_filter(job: Job[Spec], function: Program, observed: list[str]) -> Runner:
    return runner(job, "_fitting.simulation:Filter", function, [function], observed)


def fitter(job: Job[Spec], spec: FitSpec, verbose: bool = False) -> Runner:
    service = "_fitting.replication:Fitting"
    return _of(job, service, spec, "model", spec.model, job.threads, verbose)


def agreement(job: Job[AgreementSpec], plan: Record) -> Runner:
    return _of(job, "_fitting.agreement:Agreement", job.spec, "model", job.spec.model, plan)


def deriver(job: Job[Spec], spec: DerivedSpec, observed: list[str]) -> Runner:
    return runner(job, "_fitting.derived:DerivedQuantities", spec, spec.functions, observed)


def runner(
    job: Job[Spec], service: str, spec: Spec, programs: Sequence[Program], *arguments: Any
) -> Runner:
    """Of `service(spec, the file of fixed data, *arguments)`."""
    everything = (spec, job.input("data"), *arguments)
    return Runner(service, everything, programs, job.timeout, job.traces)


def _of(
    job: Job[Spec], service: str, spec: Spec, name: str, program: Program, *arguments: Any
) -> Runner:
    """For a service that also takes any derivation, and the program under that `name`."""
    derivations = list(job.inputs.get("derivation", ()))
    return runner(
        job, service, spec, [program], derivations, _program(job, name, program), *arguments
    )


def _program(job: Job[Spec], name: str, program: Program) -> str | None:
    return str(built_folder(job.input(name))) if job.inputs.get(name) else program.reference
