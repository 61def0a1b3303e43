"""Fits a batch of replications."""

from functools import partial

from sbcflow._fitting.isolation import Work, run_batch
from sbcflow._fitting.replication import Replicator, Roles, lost_record
from sbcflow._steps.job import Job
from sbcflow._store.atomic import read_json
from sbcflow._store.batches import batch_range, read_range
from sbcflow._store.records import read_record


def fit_batch(job: Job) -> None:
    experiment, target = job.settings, job.outputs["batch"]
    roles = Roles(**read_json(job.input("preflight"))["roles"])

    def start(remaining: range) -> Work:
        job.check_sources()
        # Freeing one large block makes glibc keep smaller ones, instead of faulting them in anew
        # for each fit's diagnostics; that saves a fifth of their time.
        bytes(16 * 2**20)
        fixed = read_record(job.input("data"))
        replicator = Replicator(experiment, job.program("model"), fixed, roles)
        simulations = read_range(job.inputs["simulations"], remaining)
        return lambda replication: replicator.fit(replication, next(simulations)["values"])

    on_loss = partial(lost_record, experiment)
    run_batch(target, batch_range(target), start, on_loss, experiment["timeout"])
