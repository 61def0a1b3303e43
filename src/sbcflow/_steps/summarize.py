"""Judges an experiment's ranks."""

from sbcflow._analysis.summary import summarize
from sbcflow._steps.job import Job


def summarize_experiment(job: Job) -> None:
    summarize(job.outputs["summary"].parent, job.settings["level"])
