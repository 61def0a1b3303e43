"""Tries an experiment once, so that a mistake stops the run before the real work starts."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from sbcflow._cache.fixed import read_warnings
from sbcflow._cache.latest_run import note_new_fits
from sbcflow._cache.partial_batch import leave_spare
from sbcflow._cache.record_types import SimulationRecord
from sbcflow._cache.records import Entry, Packed
from sbcflow._engines.registry import ENGINES, algorithm_of
from sbcflow._errors import SbcflowError, cause_of
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import Findings, write_findings
from sbcflow._pipeline.steps.fitting import fit_each
from sbcflow._pipeline.steps.resume_batch import recorded
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._pipeline.steps.trials import (
    MOST_FAILURES,
    repeatability,
    try_derived,
    versions,
    whole_first,
)
from sbcflow._specs import PreflightSpec
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

# Fewer time-outs are tried once they have taken this long together.
MOST_TIMEOUTS, LONGEST_WAIT_SECONDS = 3, 600
# With no stated limit, the factor by which the limit grows after each time-out.
MORE_PATIENCE = 4


def main(job: Job[PreflightSpec]) -> None:
    spec, derived = job.spec.fit, [name for each in job.spec.derived for name in each.names]
    patient = replace(job, timeout=job.limits.for_the_first_fit)
    with Simulations(job, spec.simulation) as simulations, services.fitter(patient, spec) as fitter:
        samples = [simulations.draw(index) for index in range(MOST_FAILURES)]
        warnings = read_warnings(job.input("data")) + simulations.notes()
        warnings += repeatability(job, spec.simulation, samples[0], simulations.draw(0))
        simulations.require_variation(None)
        _, inspection = _first_success(
            job, fitter, samples, lambda index: fitter.each("inspect", [(index, samples, derived)])
        )
        roles, produced = inspection.head["roles"], inspection.head["produced"]
        simulations.require_variation(roles["shared"])
        if spec.simulation.first_fit and not spec.quantities:
            roles["unread"] = simulations.unread()
        simulations.filter_for(spec, roles["observed"])
        samples = [simulations.kept(index, sample) for index, sample in enumerate(samples)]
        index, trial = _first_success(
            job,
            fitter,
            samples,
            lambda index: fit_each(
                fitter, spec, [(index, samples[index], roles, job.limits.rerun)]
            ),
        )
    for each in job.spec.derived:
        with services.deriver(job, each, roles["observed"]) as deriver:
            try_derived(each, deriver, produced, samples[index], trial)
    warnings += inspection.head["warnings"]
    if spec.shared_seed is not None:
        warnings.append(
            "`options` gives every fit the same seed, so the ranks are not independent."
        )
    usual = ENGINES[spec.model.engine].label(spec.model.reference, algorithm_of(spec))
    label = inspection.head["title"] or usual
    if spec.sampler:
        name, version = next(iter(versions(spec).items()))
        label = f"{Path(str(spec.sampler.function.reference)).name} on {name} {version}"
    seconds, labels = trial.head["seconds"], inspection.head["labels"]
    findings = Findings(roles, produced, warnings, label, versions(spec), seconds, labels)
    spare = leave_spare(job.results / job.spec.fits, Entry(trial, index, samples[index].checksum))
    note_new_fits(job.results, spare.parent, 1)
    write_findings(job.outputs["preflight"], findings, samples[index], trial)


def _first_success(
    job: Job[PreflightSpec],
    fitter: Service,
    samples: list[Packed[SimulationRecord]],
    call: Callable[[int], Iterable[Packed[Any] | LostError]],
) -> tuple[int, Packed[Any]]:
    failures = []
    for index in whole_first(samples):
        (record,) = (recorded(outcome, fitter.timeout) for outcome in call(index))
        if record.head["status"] == "ok":
            return index, record
        failures.append(record.head)
        waits = [failure["seconds"] for failure in failures if failure["status"] == "timeout"]
        if len(waits) >= MOST_TIMEOUTS and sum(waits) >= LONGEST_WAIT_SECONDS:
            break
        if record.head["status"] == "timeout" and job.limits.timeout is None:
            fitter.timeout *= MORE_PATIENCE
    spec = job.spec.fit
    examples = {cause_of(failure["message"]): failure["message"] for failure in failures}
    causes = Counter(cause_of(failure["message"]) for failure in failures).most_common(3)
    by = f" by {spec.sampler.function.reference}" if spec.sampler else ""
    lines = [f"Each of the first {len(failures)} fits of {spec.title}{by} failed."]
    lines += [f"  {count} of them: {examples[cause]}" for cause, count in causes]
    if failures[-1]["status"] == "timeout":
        lines.append("If the fit is only slow, raise `timeout`.")
    elif not spec.observed:
        lines.append(ENGINES[spec.model.engine].data_advice)
    raise SbcflowError("\n".join(lines).strip())


if __name__ == "__main__":
    run_script(main)
