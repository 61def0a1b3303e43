"""Fits a batch of replications."""

from sbcflow._specs import FitSpec
from sbcflow._steps import runners
from sbcflow._steps.filling import fill_in_time
from sbcflow._steps.findings import read_findings
from sbcflow._steps.job import Job


def fit_batch(job: Job[FitSpec]) -> None:
    roles = read_findings(job.input("preflight")).roles
    with runners.fitter(job, job.spec) as fitter:
        fill_in_time(
            job,
            ["data_sets"],
            lambda given: fitter.each(
                "fit", [(index, *data, roles) for index, data in given], timed=True
            ),
        )
