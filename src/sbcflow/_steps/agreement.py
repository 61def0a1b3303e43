"""The agreement check: its plan, from separate simulations, and then its batches."""

from collections.abc import Iterable, Iterator
from itertools import count, islice
from pathlib import Path

from sbcflow._engines.base import Algorithm
from sbcflow._engines.registry import ENGINES
from sbcflow._running.runner import Runner
from sbcflow._running.worker import LostError
from sbcflow._specs import AgreementSpec
from sbcflow._stages import stored_pilots
from sbcflow._steps import runners
from sbcflow._steps.filling import Given, fill_in_time, recorded
from sbcflow._steps.job import Job
from sbcflow._steps.preflight import MOST_FAILURES, repeatability, versions, whole_first
from sbcflow._steps.simulate import Simulations
from sbcflow._store.atomic import write_bytes
from sbcflow._store.fixed import read_warnings
from sbcflow._store.records import Entry, Packed, Record, pack, read_entries

_UNAVAILABLE = pack({"status": "ok", "seconds": 0})


def plan_agreement(job: Job[AgreementSpec]) -> None:
    spec = job.spec
    with Simulations(job, spec.simulation) as simulations, runners.agreement(job, {}) as checker:
        samples = [simulations.draw(index) for index in range(MOST_FAILURES)]
        warnings = read_warnings(job.input("data")) + simulations.notes()
        warnings += repeatability(job, spec.simulation, samples[0], simulations.draw(0))
        simulations.require_variation(None)
        for index in whole_first(samples):
            (outcome,) = checker.each("inspect", [(index, samples)])
            if (plan := recorded(outcome, job.timeout).head)["status"] == "ok":
                break
        else:
            reason = plan["message"].rstrip(".")
            plan = {"problem": f"the model could not be set up: {reason}", "warnings": []}
        if not plan["problem"]:
            simulations.require_variation(plan["parameters"])
            simulations.filter_for(spec, plan["observed"])
            pilots = _pilots(job, simulations, checker, plan)
            plan |= checker.call("choose", pilots, plan["parameters"]).head
    if not plan["problem"] and not plan["lines"]:
        plan["problem"] = "its only parameters are unit vectors"
    label = ENGINES[spec.model.engine].label(spec.model.reference, Algorithm("", "log density"))
    plan |= {"warnings": warnings + plan["warnings"], "label": label, "versions": versions(spec)}
    write_bytes(job.outputs["plan"], bytes(Entry(pack(plan))))


def read_plan(path: Path) -> Record:
    (entry,) = read_entries(path, 1)
    return entry.record.head


def agreement_batch(job: Job[AgreementSpec]) -> None:
    plan = read_plan(job.input("plan"))
    with (
        Simulations(job, job.spec.simulation) as simulations,
        runners.agreement(job, plan) as checker,
    ):
        simulations.filter_for(job.spec, plan.get("observed", []))

        def make(given: list[Given]) -> Iterable[Packed | LostError]:
            if plan["problem"]:
                return [_UNAVAILABLE] * len(given)
            calls = [(index, simulations.kept(index, one)) for index, (one,) in given]
            return checker.each("rank", calls, timed=True)

        fill_in_time(job, ["simulations"], make)


def _pilots(
    job: Job[AgreementSpec], simulations: Simulations, checker: Runner, plan: Record
) -> list[Packed]:
    """The first that works says how many its model needs."""
    rows = job.spec.simulation.rows
    indices = iter(range(stored_pilots(rows))) if rows else count()

    def more(number: int) -> Iterator[Packed]:
        chosen = list(islice(indices, number))
        drawn = list(simulations.draw_each([(index, 0, "pilot") for index in chosen]))
        kept = [simulations.kept(i, first, "pilot") for i, first in zip(chosen, drawn, strict=True)]
        outcomes = checker.each("pilot", [(i, s, plan) for i, s in zip(chosen, kept, strict=True)])
        return (o for o in outcomes if isinstance(o, Packed) and o.head["status"] == "ok")

    pilots = list(more(2 * MOST_FAILURES))
    return [*pilots, *more(pilots[0].head["wanted"] - len(pilots))] if pilots else []
