"""A job's programs, each in a worker. Only the workers import their classes."""

from collections.abc import Sequence
from typing import Any

from sbcflow._cache.built import built_folder
from sbcflow._cache.record_types import AgreementPlan
from sbcflow._digests import digest
from sbcflow._engines.registry import ENGINES
from sbcflow._pipeline.job import Job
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
from sbcflow._workers.service import Service


def simulator(job: Job[Spec], spec: SimulationSpec, alone: bool) -> Service:
    blocks = list(job.inputs.get("truths", ()))
    name = "_workers.services.simulation:Simulation"
    return _program_service(job, name, spec, "simulator", spec.simulator, blocks, alone=alone)


def deriving(job: Job[DerivationSpec]) -> Service:
    model, observe = job.spec.model, job.spec.observe
    observer = _location(job, "simulator", observe) if observe else None
    programs = [observe] if observe else []
    if ENGINES[model.engine].traced:
        programs = [model]
    name = "_workers.services.simulator_generation:Deriving"
    return service(job, name, job.spec, programs, observer)


def first_fitter(job: Job[FirstFitSpec]) -> Service:
    name = "_workers.services.first_fit:FirstFit"
    return _program_service(job, name, job.spec, "model", job.spec.model, job.threads)


def data_filter(job: Job[Spec], function: Program, observed: list[str]) -> Service:
    return service(job, "_workers.services.simulation:Filter", function, [function], observed)


def fitter(job: Job[Spec], spec: FitSpec, verbose: bool = False) -> Service:
    name = "_workers.services.replication:Fitting"
    return _program_service(job, name, spec, "model", spec.model, job.threads, verbose)


def agreement(job: Job[AgreementSpec], plan: AgreementPlan) -> Service:
    name = "_workers.services.agreement:Agreement"
    return _program_service(job, name, job.spec, "model", job.spec.model, plan)


def deriver(job: Job[Spec], spec: DerivedSpec, observed: list[str]) -> Service:
    name = "_workers.services.derived_quantities:DerivedQuantities"
    return service(job, name, spec, spec.functions, observed)


def service(
    job: Job[Spec],
    name: str,
    spec: Spec,
    programs: Sequence[Program],
    *arguments: Any,
    alone: bool = False,
) -> Service:
    """Of `name(spec, the file of fixed data, *arguments)`.

    All that is done with a library's model shares a worker, which then compiles each function
    once. That is so unless the service must be `alone`.
    """
    assert job.workers
    purpose, others = None, [each.key for each in programs[:-1]]
    for program in programs:
        if program.source and ENGINES[program.engine].compiles and not alone:
            purpose = digest(program.engine, program.source.digest, _shared_setting(job), others)
    everything = (spec, job.input("data"), *arguments)
    identity = digest(name, spec.key) if job.keeps_worker else None
    purpose = purpose or identity
    return Service(
        job.workers, name, everything, programs, job.timeout, job.traces, purpose, (), identity
    )


def _shared_setting(job: Job[Spec]) -> list[object]:
    """What else the jobs that share a worker must have in common."""
    own = [spec.key for spec in job.spec.parts(SimulationSpec) if not spec.simulator.origin]
    # A model's constants must be the same in the process of a hand-written simulator. That is
    # tested by building it in two: one for the trials, and one for the batches.
    is_batch = "batch" in job.outputs
    return [job.input("data").name, own, bool(own) and is_batch]


def _program_service(
    job: Job[Spec],
    name: str,
    spec: Spec,
    role: str,
    program: Program,
    *arguments: Any,
    alone: bool = False,
) -> Service:
    """For a service that also takes any derivation, and the program in that `role`."""
    derivations = list(job.inputs.get("derivation", ()))
    place = _location(job, role, program)
    programs = [program]
    if isinstance(spec, FitSpec):
        # The user's own function goes first, since the first program's file gets the trace.
        own = spec.sampler.function if spec.sampler else spec.guide
        if own:
            programs = [own, program]
    return service(job, name, spec, programs, derivations, place, *arguments, alone=alone)


def _location(job: Job[Spec], role: str, program: Program) -> str | None:
    """The folder in which it was built, or else its source."""
    return str(built_folder(job.input(role))) if job.inputs.get(role) else program.reference
