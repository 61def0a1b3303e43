"""What a rule hands to a step, and how a step's failure reaches the user."""

import hashlib
import json
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sbcflow._errors import SbcflowError, as_shown
from sbcflow._store.atomic import write_json
from sbcflow._types import Settings


@dataclass(frozen=True)
class Job:
    settings: Settings
    inputs: dict[str, list[Path]]
    outputs: dict[str, Path]
    # Hashes of the user's files as they were when the run was planned.
    sources: dict[str, str]

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    def program(self, name: str) -> Path | None:
        """The folder of a compiled program; None if there was nothing to compile."""
        return next((marker.parent / "built" for marker in self.inputs.get(name, ())), None)

    def check_sources(self) -> None:
        """Keeps the results of an edited file from being stored under the old file's name."""
        for path, digest in self.sources.items():
            if not Path(path).is_file() or file_digest(Path(path)) != digest:
                raise SbcflowError(f"{path} changed during the run. Run the same command again.")


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def main(step: Callable[[Job], None]) -> None:
    """Run `step` on the job that is described on standard input."""
    order = json.load(sys.stdin)
    job = Job(
        order["settings"],
        {name: [Path(p).absolute() for p in paths] for name, paths in order["inputs"].items()},
        {name: Path(path).absolute() for name, path in order["outputs"].items()},
        order["sources"],
    )
    problems = Path(order["problems"]).absolute()
    # As an exception, so that scratch files and child processes are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        step(job)
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    except Exception as error:
        shown = as_shown(error)
        message = f"{order['label']}: {shown}" if order["label"] else str(shown)
        with suppress(OSError):
            name = hashlib.sha256(message.encode()).hexdigest()
            write_json(problems / name, {"message": message, "exit_status": shown.exit_status})
            print(message, file=sys.stderr)
        sys.exit(shown.exit_status)
    _log_usage()


def _log_usage() -> None:
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    megabytes = sum(usage.ru_maxrss for usage in usages) / per_megabyte
    with suppress(OSError):
        print(f"Used {seconds:.2f} s of CPU and at most {megabytes:.0f} MB.", flush=True)
