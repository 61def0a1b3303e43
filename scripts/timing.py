"""Times the first replications of a step, so that a cluster's jobs can be sized."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from sbcflow._cache.records import Packed
from sbcflow._cache.timings import Timing, write_timing
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_findings, read_plan, read_trial
from sbcflow._pipeline.steps.measuring import measure
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._specs import AgreementSpec, DerivedSpec, FitSpec, SimulationSpec, TimingSpec

# If the preflight's fit took longer, no more are made only to be timed.
SLOW_FIT_SECONDS = 30
# Nor if it took a hundredth of a budget.
SHARE_OF_A_RERUN = 0.1


def main(job: Job[TimingSpec]) -> None:
    # The services expect the job of the step itself.
    own: Job[Any] = replace(job, spec=job.spec.timed)  # type: ignore[arg-type]
    write_timing(job.outputs["timing"], STEPS[job.spec.step](own, job.spec.most))


def _simulate(job: Job[SimulationSpec], most: int) -> Timing:
    with Simulations(job, job.spec) as simulations:
        return measure(simulations.draw_each, lambda index: (index,), most)


def _filter(job: Job[FitSpec], most: int) -> Timing:
    with Simulations(job, job.spec.simulation) as simulations:
        simulations.filter_for(job.spec, read_findings(job.input("preflight")).observed)

        def keep(calls: list[tuple[Any, ...]]) -> Iterable[Packed[Any]]:
            return (simulations.kept(*call) for call in calls)

        return measure(keep, lambda index: (index, simulations.draw(index)), most)


def _fit(job: Job[FitSpec], most: int) -> Timing:
    findings = read_findings(job.input("preflight"))
    if findings.seconds > min(SLOW_FIT_SECONDS, SHARE_OF_A_RERUN * job.limits.rerun):
        _, fit = read_trial(job.input("preflight"))
        return Timing(0, findings.seconds, len(fit.arrays), None)
    spec, job = job.spec, replace(job, timeout=job.limits.for_fits(findings.seconds))
    settings = (findings.roles, job.limits.rerun)
    with Simulations(job, spec.simulation) as simulations, services.fitter(job, spec) as fitter:
        simulations.filter_for(spec, findings.observed)
        return measure(
            lambda calls: fitter.each("fit", calls, timed=True),
            lambda index: (index, simulations.kept(index, simulations.draw(index)), *settings),
            most,
        )


def _agreement(job: Job[AgreementSpec], most: int) -> Timing:
    plan = read_plan(job.input("plan"))
    if plan["problem"]:
        return Timing(0, 0, 0, 0)
    with (
        Simulations(job, job.spec.simulation) as simulations,
        services.agreement(job, plan) as checker,
    ):
        simulations.filter_for(job.spec, plan.get("observed", []))
        return measure(
            lambda calls: checker.each("rank", calls, timed=True),
            lambda index: (index, simulations.kept(index, simulations.draw(index))),
            most,
        )


def _derive(job: Job[DerivedSpec], most: int) -> Timing:
    observed = read_findings(job.input("preflight")).observed
    trial = read_trial(job.input("preflight"))
    with services.deriver(job, job.spec, observed) as deriver:
        return measure(lambda calls: deriver.each("derive", calls), lambda index: trial, most)


STEPS: dict[str, Callable[[Job[Any], int], Timing]] = {
    "simulate": _simulate,
    "simulate_training": _simulate,
    "filter": _filter,
    "agreement": _agreement,
    "fit": _fit,
    "derive_quantities": _derive,
}

if __name__ == "__main__":
    run_script(main)
