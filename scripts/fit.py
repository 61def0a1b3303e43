"""Fits a batch of replications, and keeps each fit's thinned draws and diagnostics."""

from dataclasses import replace

from sbcflow._cache.latest_run import note_new_fits
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._pipeline.steps.fitting import fit_each
from sbcflow._pipeline.steps.resume_batch import fill_in_time
from sbcflow._specs import FitSpec


def main(job: Job[FitSpec]) -> None:
    findings = read_findings(job.input("preflight"))
    job = replace(job, timeout=job.limits.for_fits(findings.seconds))
    settings = (findings.roles, job.limits.rerun)
    with services.fitter(job, job.spec) as fitter:
        new = fill_in_time(
            job,
            ["data_sets"],
            lambda given: fit_each(fitter, job.spec, [(i, *data, *settings) for i, data in given]),
        )
    note_new_fits(job.results, job.outputs["batch"], new)


if __name__ == "__main__":
    run_script(main)
