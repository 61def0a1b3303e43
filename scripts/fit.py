"""Fits a batch of replications, and keeps each fit's thinned draws and diagnostics."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sbcflow._cache.latest_run import note_new_fits
from sbcflow._cache.records import Packed
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._pipeline.steps.fitting import fit_each
from sbcflow._pipeline.steps.resume_batch import Given, fill_in_time
from sbcflow._specs import FitSpec
from sbcflow._workers.worker import LostError


def main(job: Job[FitSpec]) -> None:
    findings = read_findings(job.input("preflight"))
    job = replace(job, timeout=job.limits.for_fits(findings.seconds))
    settings, new = (findings.roles, job.limits.rerun), 0

    def make(given: list[Given]) -> Iterator[Packed[Any] | LostError]:
        nonlocal new
        for outcome in fit_each(fitter, job.spec, [(i, *data, *settings) for i, data in given]):
            new += 1
            yield outcome

    try:
        with services.fitter(job, job.spec) as fitter:
            fill_in_time(job, ["data_sets"], make)
    finally:
        # Also of a job that a budget or Ctrl-C has ended.
        note_new_fits(job.results, job.outputs["batch"].parent, new)


if __name__ == "__main__":
    run_script(main)
