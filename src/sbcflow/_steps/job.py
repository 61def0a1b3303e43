"""What a rule hands to a step, and how a step's failure reaches the user."""

import os
import resource
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from sbcflow._collector import collect_seldom
from sbcflow._digests import digest
from sbcflow._errors import as_shown
from sbcflow._lookup import lookup
from sbcflow._specs import Spec, from_json
from sbcflow._store import layout
from sbcflow._store.atomic import write_json
from sbcflow._store.seals import write_seal

S = TypeVar("S", bound=Spec, covariant=True)


@dataclass(frozen=True)
class Job(Generic[S]):
    spec: S
    # By the names that the rule gives them.
    inputs: Mapping[str, Sequence[Path]]
    outputs: Mapping[str, Path]
    # Seconds for each call of a user's program.
    timeout: float
    # None where nothing is stored under a key, so that no file needs watching.
    traces: Path | None
    threads: int = 1

    def input(self, name: str) -> Path:
        return self.inputs[name][0]


def main() -> None:
    """Run the job that is described on standard input."""
    collect_seldom()
    order = from_json(sys.stdin.read())
    results = Path(order["results"])
    job = Job(
        order["spec"],
        {name: [Path(p).absolute() for p in paths] for name, paths in order["inputs"].items()},
        {name: Path(path).absolute() for name, path in order["outputs"].items()},
        order["timeout"],
        results / layout.TRACES,
        order["threads"],
    )
    # As an exception, so that scratch files and child processes are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    try:
        evidence = lookup(order["step"])(job) or []
        for stamp in job.inputs.get("stamp", ()):
            write_seal(stamp, [*job.outputs.values(), *evidence])
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    except Exception as error:
        shown = as_shown(error)
        message = f"{order['label']}: {shown}" if order["label"] else str(shown)
        with suppress(OSError):
            problem = {"message": message, "exit_status": shown.exit_status}
            write_json(results / layout.PROBLEMS / digest(message), problem)
            print(message, file=sys.stderr)
        sys.exit(shown.exit_status)
    _log_usage()
    # All is written, and unloading the libraries would add a tenth to a short job.
    os._exit(0)


def hide_pandas() -> None:
    """Arrow would load it unasked, at a third of a job's start-up."""

    class Hidden:
        def find_spec(self, name: str, path: object = None, target: object = None) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, Hidden())


def _end_with_parent(parent: int) -> None:
    """A Snakemake that was killed cannot stop its jobs, and the next run will make them again."""
    while os.getppid() == parent:
        time.sleep(0.25)
    os.kill(os.getpid(), signal.SIGTERM)


def _log_usage() -> None:
    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in (own, children))
    peak = own.ru_maxrss
    with suppress(OSError, IndexError):
        # Linux counts in `ru_maxrss` the Snakemake that this process was forked from.
        peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    megabytes = (peak + children.ru_maxrss) / (2**20 if sys.platform == "darwin" else 2**10)
    with suppress(OSError):
        print(f"Used {seconds:.2f} s of CPU and at most {megabytes:.0f} MB.", flush=True)
