"""Ranks each true value of a batch within its own conditional, from the model's log density."""

from collections.abc import Iterable
from typing import Any

from sbcflow._cache.records import Packed, pack
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_plan
from sbcflow._pipeline.steps.resume_batch import Given, fill_in_time
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._specs import AgreementSpec
from sbcflow._workers.worker import LostError

_UNAVAILABLE = pack({"status": "ok", "seconds": 0})


def main(job: Job[AgreementSpec]) -> None:
    plan = read_plan(job.input("plan"))
    with (
        Simulations(job, job.spec.simulation) as simulations,
        services.agreement(job, plan) as checker,
    ):
        simulations.filter_for(job.spec, plan.get("observed", []))

        def make(given: list[Given]) -> Iterable[Packed[Any] | LostError]:
            if plan["problem"]:
                return [_UNAVAILABLE] * len(given)
            calls = [(index, simulations.kept(index, one)) for index, (one,) in given]
            return checker.each("rank", calls, timed=True)

        fill_in_time(job, ["simulations"], make)


if __name__ == "__main__":
    run_script(main)
