"""Computes derived quantities from a batch of finished fits."""

from sbcflow._errors import SbcflowError, listing
from sbcflow._running.runner import Runner
from sbcflow._running.worker import LostError
from sbcflow._specs import DerivedSpec
from sbcflow._steps import runners
from sbcflow._steps.filling import fill_in_time
from sbcflow._steps.findings import read_findings, read_trial
from sbcflow._steps.job import Job
from sbcflow._store.records import Packed


def derive_batch(job: Job[DerivedSpec]) -> None:
    findings = read_findings(job.input("preflight"))
    with runners.deriver(job, job.spec, findings.observed) as deriver:
        try_out(job.spec, deriver, findings.produced, *read_trial(job.input("preflight")))
        fill_in_time(
            job,
            ["data_sets", "fits"],
            lambda given: deriver.each("derive", [tuple(records) for _, records in given]),
        )


def try_out(
    spec: DerivedSpec, deriver: Runner, produced: list[str], simulation: Packed, fit: Packed
) -> None:
    try:
        deriver.call("try_out", produced, simulation, fit)
    except LostError as error:
        raise SbcflowError(
            f"Deriving {listing(spec.names)} failed: {error}. Correct the function, or raise "
            "`timeout` if it is only slow."
        ) from None
