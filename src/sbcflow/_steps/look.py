"""Judges the replications so far, to see whether the rest can be spared."""

import tempfile
from pathlib import Path

from sbcflow._specs import LookSpec
from sbcflow._steps.job import Job
from sbcflow._store import looks


def look(job: Job[LookSpec]) -> None:
    experiment, stopped_at = job.spec.experiment, looks.stopped_at(job.inputs.get("look", ()))
    if stopped_at is None and experiment.stop_level:
        # Here, so that the looks after a stop cost next to nothing.
        from sbcflow._analysis.summary import any_fails
        from sbcflow._steps.rank import write_tables

        stage = experiment.stages[job.spec.index]
        with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
            write_tables(Job(experiment, job.inputs, {}, 0, None), Path(scratch), stage)
            if any_fails(Path(scratch), experiment.stop_level * stage.share):
                stopped_at = job.spec.index
    looks.write_look(job.outputs["look"], stopped_at)
