"""What is done once before any replication: reading fixed data and building programs."""

import tempfile
from contextlib import chdir
from pathlib import Path

from sbcflow._engines.registry import ENGINES, INPUTS
from sbcflow._lookup import lookup
from sbcflow._running.watch import from_unchanged
from sbcflow._specs import DataSpec, Program, Source
from sbcflow._steps.job import Job
from sbcflow._store.built import building
from sbcflow._store.derivations import read_derivation
from sbcflow._store.fixed import write_fixed
from sbcflow._types import Values


def fixed_data(spec: DataSpec, warnings: list[str]) -> Values:
    # Here, so that building a program does not wait for NumPy.
    from sbcflow._inputs.data import load_data

    data = load_data(
        [s.reference if isinstance(s, Source) else s.values for s in spec.sources], warnings
    )
    for supplied in spec.supplied:
        value = supplied.value.reference if isinstance(supplied.value, Source) else supplied.value
        data |= lookup(INPUTS[supplied.setting].load)(value)
    return data


def store_data(job: Job[DataSpec]) -> None:
    def read() -> tuple[Values, list[str]]:
        warnings: list[str] = []
        return fixed_data(job.spec, warnings), warnings

    write_fixed(job.outputs["data"], *from_unchanged(job.spec.hashes, read))


def build_program(job: Job[Program]) -> None:
    with building(job.outputs["program"]) as folder:
        from_unchanged(job.spec.hashes, lambda: _build(job, folder))


def _build(job: Job[Program], folder: Path) -> None:
    spec, source = job.spec, Path(str(job.spec.reference))
    if not spec.origin:
        ENGINES[spec.engine].build(source, folder, spec.compile)
    elif text := read_derivation(job.input("derivation")).programs.get(spec.role):
        # Under the name of the user's file, and with its lines, for the engine's messages.
        with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch, chdir(scratch):
            Path(source.name).write_text(text, encoding="utf-8")
            ENGINES[spec.engine].build(Path(source.name), folder, spec.compile)
