"""Builds a program, once for all experiments that use it."""

import tempfile
from contextlib import chdir
from pathlib import Path

from sbcflow._cache.built import building
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._engines.registry import ENGINES
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._specs import Program
from sbcflow._workers.watch import from_unchanged


def main(job: Job[Program]) -> None:
    with building(job.outputs["program"]) as folder:
        from_unchanged(job.spec, lambda: _build(job, folder))


def _build(job: Job[Program], folder: Path) -> None:
    spec, source = job.spec, Path(str(job.spec.reference))
    if not spec.origin:
        ENGINES[spec.engine].build(source, folder, spec.compile)
    elif text := read_derivation(job.input("derivation")).programs.get(spec.role):
        # Under the name of the user's file, and with its lines, for the engine's messages.
        with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch, chdir(scratch):
            Path(source.name).write_text(text, encoding="utf-8")
            ENGINES[spec.engine].build(Path(source.name), folder, spec.compile)


if __name__ == "__main__":
    run_script(main)
