"""What is done once before any replication: reading fixed data and compiling programs."""

from pathlib import Path

from sbcflow._engines.registry import load_engine
from sbcflow._inputs.data import load_data
from sbcflow._steps.job import Job
from sbcflow._store.atomic import replacing, write_json
from sbcflow._store.records import encode
from sbcflow._types import Settings, Values


def fixed_data(experiment: Settings) -> Values:
    data = load_data(experiment["data"])
    if "design" in experiment:
        from sbcflow._spatial.design import load_design

        data |= load_design(experiment["design"])
    return data


def store_data(job: Job) -> None:
    data = fixed_data(job.settings)
    job.check_sources()
    with replacing(job.outputs["data"]) as temporary:
        temporary.write_bytes(encode(data))


def compile_program(job: Job) -> None:
    marker = job.outputs["program"]
    with replacing(marker.parent / "built") as folder:
        folder.mkdir()
        load_engine(job.settings["engine"]).build(Path(job.settings["source"]), folder)
        job.check_sources()
    write_json(marker, job.settings)
