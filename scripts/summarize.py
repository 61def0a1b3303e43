"""Judges an experiment's ranks: a verdict and a diagnosis for each quantity."""

from functools import partial

from sbcflow._pipeline.job import Job, hide_pandas
from sbcflow._pipeline.script import run_script
from sbcflow._results.stored_fits import cached_fit
from sbcflow._results.verdicts.summary import summarize
from sbcflow._specs import SummarySpec


def main(job: Job[SummarySpec]) -> None:
    hide_pandas()
    folder = job.outputs["summary"].parent
    summarize(folder, job.spec, partial(cached_fit, folder))


if __name__ == "__main__":
    run_script(main)
