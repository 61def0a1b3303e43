"""A step's script as a program of its own, which is how Snakemake runs it.

Its files are named on the command line. Its settings come as JSON on standard input, since they may
be too long for an argument.
"""

import argparse
import os
import resource
import shlex
import signal
import sys
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from sbcflow._cache import latest_run
from sbcflow._collector import collect_seldom
from sbcflow._pipeline.job import Job, Main, run_job
from sbcflow._specs import DataSpec, Spec, from_json, to_json
from sbcflow._workers.logs import Log
from sbcflow._workers.pool import WorkerPool, Workers

# The environment variable with the process id of the Snakemake that started this job.
SNAKEMAKE_PROCESS = "SBCFLOW_SNAKEMAKE"
_POLL_SECONDS = 0.5


def script_arguments(job: Job[Spec], log: Path) -> str:
    """What follows the script's name in a shell."""
    inputs = [f"{name}={path}" for name, paths in job.inputs.items() for path in paths]
    outputs = [f"{name}={path}" for name, path in job.outputs.items()]
    settings = {
        "spec": job.spec,
        "results": str(job.results),
        "label": job.label,
        "limits": job.limits,
        "threads": job.threads,
        "manifest": str(job.manifest) if job.manifest else None,
    }
    # Inline data may be large, and every other step reads them from a file.
    text = to_json(settings, inline_data=isinstance(job.spec, DataSpec))
    files = shlex.join(["--input", *inputs, "--output", *outputs, "--log", str(log)])
    return f"{files} <<<{shlex.quote(text)}"


def run_script(main: Main) -> NoReturn:
    collect_seldom()
    arguments = _parser().parse_args()
    job, log = _job(arguments), Log(_print)
    # Snakemake's main process tells of failures, but a pasted command must do that itself.
    terminal = None if SNAKEMAKE_PROCESS in os.environ else os.dup(2)
    # As an exception, so that scratch files and child processes are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _end_with_snakemake()
    try:
        _print_to(arguments.log)
        with WorkerPool(Path.cwd()) as pool, Workers(pool, job.threads, log) as workers:
            run_job(main, job, workers)
    except KeyboardInterrupt:
        log.finish()
        sys.exit("Interrupted.")
    except Exception as error:
        log.finish()
        failure = job.failure(error)
        latest_run.note_problem(job.results, failure)
        with suppress(OSError):
            print(failure, file=sys.stderr)
            if terminal:
                os.write(terminal, f"Error: {failure}\n".encode(errors="backslashreplace"))
        sys.exit(failure.exit_status)
    log.finish()
    _log_usage()
    # All is written, and unloading the libraries would add a tenth to a short job.
    os._exit(0)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description="A step of sbcflow. `snakemake -p` prints the whole command for each job."
    )
    parser.add_argument("--input", nargs="*", default=[], metavar="NAME=FILE")
    parser.add_argument("--output", nargs="+", required=True, metavar="NAME=FILE")
    parser.add_argument("--log", type=Path, required=True, metavar="FILE")
    return parser


def _job(arguments: argparse.Namespace) -> Job[Spec]:
    inputs: dict[str, list[Path]] = defaultdict(list)
    for word in arguments.input:
        name, _, path = word.partition("=")
        inputs[name].append(Path(path).absolute())
    outputs = (word.partition("=") for word in arguments.output)
    settings = from_json(sys.stdin.read())
    return Job(
        settings["spec"],
        inputs,
        {name: Path(path).absolute() for name, _, path in outputs},
        Path(settings["results"]),
        settings["label"],
        settings["limits"].usual,
        settings["threads"],
        Path(settings["manifest"]) if settings["manifest"] else None,
        limits=settings["limits"],
    )


def _print_to(log: Path) -> None:
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") as file:
        for descriptor in (1, 2):
            os.dup2(file.fileno(), descriptor)


def _print(output: bytes) -> None:
    sys.stdout.buffer.write(output)
    sys.stdout.buffer.flush()


def _end_with_snakemake() -> None:
    """One that was killed cannot stop its jobs, and the next run will make them again."""
    try:
        pid = int(os.environ.pop(SNAKEMAKE_PROCESS))
        os.kill(pid, 0)
    except (KeyError, ValueError, OSError):
        return  # The command was pasted, or runs in a container.

    def watch() -> None:
        time.sleep(_POLL_SECONDS)
        import psutil

        with suppress(psutil.NoSuchProcess):
            snakemake = psutil.Process(pid)
            while snakemake.is_running() and snakemake.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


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
