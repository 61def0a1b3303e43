"""Writes the simulations behind an experiment's ranks as one table."""

from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._results.exports import write_simulations
from sbcflow._results.stored_fits import StoredFits
from sbcflow._specs import ExperimentSpec


def main(job: Job[ExperimentSpec]) -> None:
    write_simulations(job.outputs["table"], StoredFits(job.input("run").parent))


if __name__ == "__main__":
    run_script(main)
