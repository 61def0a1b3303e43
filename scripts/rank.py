"""Gathers an experiment's batches into its tables of ranks and fits, and writes run.json."""

from pathlib import Path

from sbcflow._cache import layout, stop_decisions
from sbcflow._cache.built import built_files
from sbcflow._cache.unfinished import note_finished
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps.provenance import provenance
from sbcflow._pipeline.steps.tables import write_tables
from sbcflow._results import formats
from sbcflow._results.ownership import is_ours
from sbcflow._specs import ExperimentSpec


def main(job: Job[ExperimentSpec]) -> list[Path]:
    folder, decisions = job.outputs["ranks"].parent, job.inputs["decisions"]
    built = [file for program in job.inputs["programs"] for file in built_files(program)]
    # What was made from older ranks must not stand beside the new ones.
    for name in (layout.SUMMARY, layout.DETAILS, layout.SIMULATIONS, layout.DRAWS):
        if (folder / name).exists() and is_ours(folder / name):
            (folder / name).unlink()
    stage = job.spec.stages[-1]
    if decisions and stop_decisions.stops(decisions[-1]):
        stage = job.spec.stages[len(decisions) - 1]
    formats.write_run(folder, provenance(job, stage, write_tables(job, folder, stage)))
    # A later run goes on from fits that these results leave out.
    if not job.spec.cut:
        note_finished(job.results, job.spec.name)
    return built


if __name__ == "__main__":
    run_script(main)
