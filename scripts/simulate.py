"""Draws the true values and the data of a batch of replications."""

from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps.resume_batch import fill
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._specs import SimulationSpec


def main(job: Job[SimulationSpec]) -> None:
    with Simulations(job, job.spec) as simulations:
        fill(job, [], lambda given: simulations.draw_each([(index,) for index, _ in given]))


if __name__ == "__main__":
    run_script(main)
