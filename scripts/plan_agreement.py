"""Chooses the directions in which the agreement check looks, from separate simulations."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

from sbcflow._cache.atomic import write_bytes
from sbcflow._cache.fixed import read_warnings
from sbcflow._cache.record_types import AgreementPlan
from sbcflow._cache.records import Entry, Packed, pack
from sbcflow._engines.base import Algorithm
from sbcflow._engines.registry import ENGINES
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.resume_batch import recorded
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._pipeline.steps.trials import MOST_FAILURES, repeatability, versions, whole_first
from sbcflow._specs import AgreementSpec
from sbcflow._stages import stored_pilots
from sbcflow._workers.service import Service


def main(job: Job[AgreementSpec]) -> None:
    spec = job.spec
    with Simulations(job, spec.simulation) as simulations, services.agreement(job, {}) as checker:
        samples = [simulations.draw(index) for index in range(MOST_FAILURES)]
        warnings = read_warnings(job.input("data")) + simulations.notes()
        warnings += repeatability(job, spec.simulation, samples[0], simulations.draw(0))
        simulations.require_variation(None)
        for index in whole_first(samples):
            (outcome,) = checker.each("inspect", [(index, samples)])
            plan = recorded(outcome, job.timeout).head
            if plan["status"] == "ok":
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


def _pilots(
    job: Job[AgreementSpec], simulations: Simulations, checker: Service, plan: AgreementPlan
) -> list[Packed[Any]]:
    """The first that works says how many its model needs."""
    rows = job.spec.simulation.rows
    indices = iter(range(stored_pilots(rows))) if rows else count()

    def more(number: int) -> Iterator[Packed[Any]]:
        chosen = list(islice(indices, number))
        drawn = list(simulations.draw_each([(index, 0, "pilot") for index in chosen]))
        kept = [simulations.kept(i, first, "pilot") for i, first in zip(chosen, drawn, strict=True)]
        outcomes = checker.each("pilot", [(i, s, plan) for i, s in zip(chosen, kept, strict=True)])
        return (o for o in outcomes if isinstance(o, Packed) and o.head["status"] == "ok")

    pilots = list(more(2 * MOST_FAILURES))
    return [*pilots, *more(pilots[0].head["wanted"] - len(pilots))] if pilots else []


if __name__ == "__main__":
    run_script(main)
