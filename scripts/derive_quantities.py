"""Computes derived quantities at the truths and the draws of a batch of fits."""

from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_findings, read_trial
from sbcflow._pipeline.steps.resume_batch import fill_in_time
from sbcflow._pipeline.steps.trials import try_derived
from sbcflow._specs import DerivedSpec


def main(job: Job[DerivedSpec]) -> None:
    findings = read_findings(job.input("preflight"))
    with services.deriver(job, job.spec, findings.observed) as deriver:
        try_derived(job.spec, deriver, findings.produced, *read_trial(job.input("preflight")))
        fill_in_time(
            job,
            ["data_sets", "fits"],
            lambda given: deriver.each("derive", [tuple(records) for _, records in given]),
        )


if __name__ == "__main__":
    run_script(main)
