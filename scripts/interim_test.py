"""Judges the replications so far, to see whether the rest can be spared."""

import tempfile
from pathlib import Path

from sbcflow._cache.stop_decisions import write_decision
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps.tables import write_tables
from sbcflow._results.verdicts.rows import any_fails
from sbcflow._specs import InterimSpec


def main(job: Job[InterimSpec]) -> None:
    experiment = job.spec.experiment
    stage = experiment.stages[job.spec.index]
    assert experiment.stop_level
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        ranked = write_tables(Job(experiment, job.inputs, {}, job.results), Path(scratch), stage)
        level = experiment.stop_level * stage.share
        stops = any_fails(
            Path(scratch), level, experiment.tests_data, ranked.prior_agreement, ranked.sampler
        )
    write_decision(job.outputs["decision"], stops)


if __name__ == "__main__":
    run_script(main)
