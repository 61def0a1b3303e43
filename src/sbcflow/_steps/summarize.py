"""Judges an experiment's ranks."""

from sbcflow._analysis.summary import summarize
from sbcflow._specs import SummarySpec
from sbcflow._steps.job import Job, hide_pandas


def summarize_experiment(job: Job[SummarySpec]) -> None:
    hide_pandas()
    summarize(job.outputs["summary"].parent, job.spec)
