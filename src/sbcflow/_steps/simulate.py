"""Simulates a batch of replications."""

from sbcflow._errors import SbcflowError
from sbcflow._fitting.isolation import Loss, Work, run_batch
from sbcflow._fitting.programs import Simulation
from sbcflow._steps.job import Job
from sbcflow._store.atomic import read_json
from sbcflow._store.batches import batch_range
from sbcflow._store.records import Record, read_record


def simulate_batch(job: Job) -> None:
    experiment, target = job.settings, job.outputs["batch"]
    observed = experiment.get("observed") if experiment["purpose"] == "simulate" else None
    if job.inputs.get("preflight"):
        observed = read_json(job.input("preflight"))["roles"]["observed"]

    def start(_: range) -> Work:
        job.check_sources()
        fixed = read_record(job.input("data"))
        simulation = Simulation(experiment, job.program("simulator"), fixed, observed)
        return lambda replication: simulation.draw(replication, experiment["purpose"])

    def give_up(replication: int, loss: Loss) -> Record:
        raise SbcflowError(
            f"{experiment['simulator']} failed to simulate replication {replication}: "
            f"{loss.message}. Correct the simulator, or raise `timeout` if it is only slow."
        )

    run_batch(target, batch_range(target), start, give_up, experiment["timeout"])
