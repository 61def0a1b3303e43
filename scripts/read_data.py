"""Reads an experiment's fixed data, once for all of its jobs."""

from sbcflow._cache.fixed import write_fixed
from sbcflow._engines.registry import INPUTS
from sbcflow._inputs.data import load_data
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._resources import lookup
from sbcflow._specs import DataSpec, Source
from sbcflow._types import Values
from sbcflow._workers.watch import from_unchanged


def main(job: Job[DataSpec]) -> None:
    def read() -> tuple[Values, list[str]]:
        warnings: list[str] = []
        return _fixed_data(job.spec, warnings), warnings

    write_fixed(job.outputs["data"], *from_unchanged(job.spec, read))


def _fixed_data(spec: DataSpec, warnings: list[str]) -> Values:
    data = load_data(
        [s.reference if isinstance(s, Source) else s.values for s in spec.sources], warnings
    )
    for supplied in spec.supplied:
        value = supplied.value.reference if isinstance(supplied.value, Source) else supplied.value
        data |= lookup(INPUTS[supplied.setting].load)(value)
    if spec.programs:
        # Only here, since building the parser takes half a second.
        from sbcflow._stan.sizes import data_declarations, worked_out

        declared = data_declarations(spec.programs, spec.include_paths)
        data |= worked_out(declared, data, spec.codes_labels, warnings)
    return data


if __name__ == "__main__":
    run_script(main)
