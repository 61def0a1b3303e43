"""Draws again those simulations of a batch that the user's filter rejects."""

from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._pipeline.steps.resume_batch import fill
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._specs import FitSpec


def main(job: Job[FitSpec]) -> None:
    with Simulations(job, job.spec.simulation) as simulations:
        simulations.filter_for(job.spec, read_findings(job.input("preflight")).observed)
        fill(
            job,
            ["simulations"],
            lambda given: (simulations.kept(i, first) for i, (first,) in given),
        )


if __name__ == "__main__":
    run_script(main)
