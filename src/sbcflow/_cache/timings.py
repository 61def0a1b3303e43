"""What a step's first replications took. A cluster's batches and requests are sized by it."""

from dataclasses import asdict, dataclass
from pathlib import Path

from sbcflow._cache.atomic import read_json, write_json
from sbcflow._errors import damaged


@dataclass(frozen=True)
class Timing:
    # Before the first replication: imports, and anything that a worker compiles.
    start_up_seconds: float
    seconds_each: float
    bytes_each: float
    # Of all processes of the job together. None if the step was too slow to be run for this.
    megabytes: float | None


def write_timing(path: Path, timing: Timing) -> None:
    write_json(path, asdict(timing))


def read_timing(path: Path) -> Timing | None:
    try:
        return Timing(**read_json(path))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        raise damaged(path) from None
