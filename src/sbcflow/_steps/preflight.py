"""Tries an experiment once, so that a mistake stops the run before the real work starts."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from sbcflow._engines.registry import ENGINES, algorithm_of
from sbcflow._errors import InputError, SbcflowError, cause_of
from sbcflow._running.worker import LostError
from sbcflow._specs import Pairing, PreflightSpec, SimulationSpec, Spec
from sbcflow._steps import derive, runners
from sbcflow._steps.filling import recorded
from sbcflow._steps.findings import Findings, read_findings, read_trial, write_findings
from sbcflow._steps.job import Job
from sbcflow._steps.simulate import Simulations
from sbcflow._store import layout
from sbcflow._store.fixed import read_warnings
from sbcflow._store.growing import leave_spare
from sbcflow._store.records import Entry, Packed

# A sampler that fails half of the time still gets through 999 times in 1,000.
MOST_FAILURES = 10
# Fewer time-outs are tried once they have taken this long together.
MOST_TIMEOUTS, LONGEST_WAIT_SECONDS = 3, 600


def preflight(job: Job[PreflightSpec]) -> None:
    if _copied(job.outputs["preflight"]):
        return
    spec, derived = job.spec.fit, [name for each in job.spec.derived for name in each.names]
    with Simulations(job, spec.simulation) as simulations, runners.fitter(job, spec) as fitter:
        samples = [simulations.draw(index) for index in range(MOST_FAILURES)]
        warnings = read_warnings(job.input("data")) + simulations.notes()
        warnings += repeatability(job, spec.simulation, samples[0], simulations.draw(0))
        simulations.require_variation(None)
        _, inspection = _first_success(
            job, samples, lambda index: fitter.each("inspect", [(index, samples, derived)])
        )
        roles, produced = inspection.head["roles"], inspection.head["produced"]
        simulations.require_variation(roles["shared"])
        if spec.simulation.first_fit and not spec.quantities:
            roles["unread"] = simulations.unread()
        simulations.filter_for(spec, roles["observed"])
        samples = [simulations.kept(index, sample) for index, sample in enumerate(samples)]
        index, trial = _first_success(
            job,
            samples,
            lambda index: fitter.each("fit", [(index, samples[index], roles)], timed=True),
        )
    for each in job.spec.derived:
        with runners.deriver(job, each, roles["observed"]) as deriver:
            derive.try_out(each, deriver, produced, samples[index], trial)
    warnings += inspection.head["warnings"]
    if spec.shared_seed is not None:
        warnings.append("Every fit has the same seed, so the ranks are not independent.")
    usual = ENGINES[spec.model.engine].label(spec.model.reference, algorithm_of(spec))
    label = inspection.head["title"] or usual
    findings = Findings(roles, produced, warnings, label, versions(spec), trial.head["seconds"])
    fits = job.outputs["preflight"].parents[1] / layout.FIT_BATCHES
    leave_spare(
        fits / layout.timed(spec.key, job.timeout), Entry(trial, index, samples[index].checksum)
    )
    write_findings(job.outputs["preflight"], findings, samples[index], trial)


def versions(spec: Pairing) -> dict[str, str]:
    """The fit's first."""
    found: dict[str, str] = {}
    for program in (spec.model, spec.simulation.simulator):
        for name, version in ENGINES[program.engine].versions(program.reference).items():
            found.setdefault(name, version)
    return found


def repeatability(job: Job[Spec], spec: SimulationSpec, first: Packed, again: Packed) -> list[str]:
    """Refuses a generator with a seed of its own, which would give each batch the same data."""
    if again == first:
        return []
    problem = f"{spec.simulator.reference} draws from a generator other than `rng`"
    with Simulations(job, spec) as afresh:
        if afresh.draw(0) == first:
            raise InputError(
                f"{problem}, so every batch would repeat the same data. Draw from `rng`."
            )
    return [f"{problem}, so the results cannot be reproduced or replayed."]


def whole_first(samples: list[Packed]) -> list[int]:
    """Those with every variable: one whose simulated size is zero would go unseen."""
    return sorted(range(len(samples)), key=lambda index: -len(samples[index].head["values"]))


def _copied(target: Path) -> bool:
    """From the same preflight behind another gate, or none."""
    for path in target.parent.glob(f"{layout.key_of(target.name)}*.rec"):
        with suppress(SbcflowError, FileNotFoundError):
            write_findings(target, read_findings(path), *read_trial(path))
            return True
    return False


def _first_success(
    job: Job[PreflightSpec],
    samples: list[Packed],
    call: Callable[[int], Iterable[Packed | LostError]],
) -> tuple[int, Packed]:
    failures = []
    for index in whole_first(samples):
        (record,) = (recorded(outcome, job.timeout) for outcome in call(index))
        if record.head["status"] == "ok":
            return index, record
        failures.append(record.head)
        waits = [failure["seconds"] for failure in failures if failure["status"] == "timeout"]
        if len(waits) >= MOST_TIMEOUTS and sum(waits) >= LONGEST_WAIT_SECONDS:
            break
    spec = job.spec.fit
    examples = {cause_of(failure["message"]): failure["message"] for failure in failures}
    causes = Counter(cause_of(failure["message"]) for failure in failures).most_common(3)
    lines = [f"Each of the first {len(failures)} fits of {spec.title} failed."]
    lines += [f"  {count} of them: {examples[cause]}" for cause, count in causes]
    if failures[-1]["status"] == "timeout":
        lines.append("If the fit is only slow, raise `timeout`.")
    elif not spec.observed:
        lines.append(ENGINES[spec.model.engine].data_advice)
    raise SbcflowError("\n".join(lines).strip())
