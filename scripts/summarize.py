"""Judges an experiment's ranks: a verdict and a diagnosis for each quantity."""

from sbcflow._pipeline.job import Job, hide_pandas
from sbcflow._pipeline.script import run_script
from sbcflow._results.verdicts.summary import summarize
from sbcflow._specs import SummarySpec


def main(job: Job[SummarySpec]) -> None:
    hide_pandas()
    summarize(job.outputs["summary"].parent, job.spec)


if __name__ == "__main__":
    run_script(main)
