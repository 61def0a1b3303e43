"""What a step's script is given, and how a script is run."""

import importlib.util
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

from sbcflow._cache import layout
from sbcflow._cache.manifests import write_manifest
from sbcflow._errors import SbcflowError, as_shown
from sbcflow._limits import Limits
from sbcflow._resources import SCRIPTS
from sbcflow._specs import Spec
from sbcflow._workers.pool import Workers

S = TypeVar("S", bound=Spec, covariant=True)


@dataclass(frozen=True)
class Job(Generic[S]):
    spec: S
    # By the names that the graph gives them.
    inputs: Mapping[str, Sequence[Path]]
    outputs: Mapping[str, Path]
    results: Path
    # What its messages start with.
    label: str = ""
    # Seconds for each call of a user's program.
    timeout: float = 0
    threads: int = 1
    # Of a step that writes results.
    manifest: Path | None = None
    # Added by the process that runs it.
    workers: Workers | None = field(default=None, compare=False)
    # What `timeout` comes from. A step that fits may allow more.
    limits: Limits = field(default_factory=Limits)
    # Whether the next batch of its step goes on with the same worker.
    keeps_worker: bool = False

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    @property
    def traces(self) -> Path:
        return self.results / layout.TRACES

    def failure(self, error: Exception) -> SbcflowError:
        """As the user is told of it."""
        shown = as_shown(error)
        return type(shown)(f"{self.label}: {shown}") if self.label else shown


# A script's `main`. It may return further files whose loss should have its results made again.
Main = Callable[[Job[Any]], Sequence[Path] | None]


def run_job(main: Main, job: Job[Spec], workers: Workers | None) -> None:
    if job.manifest:
        # Results that are half replaced must not pass for the old ones.
        job.manifest.unlink(missing_ok=True)
    others = main(replace(job, workers=workers)) or ()
    if job.manifest:
        outputs = list(job.outputs.values())
        write_manifest(job.manifest, job.results, job.spec.key, job.inputs, outputs, others)


@cache
def script_main(step: str) -> Main:
    spec = importlib.util.spec_from_file_location(f"sbcflow_{step}", SCRIPTS / f"{step}.py")
    assert spec and spec.loader
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    main: Main = script.main
    return main


class InWorker:
    """Runs the scripts that compute for themselves."""

    def run(self, step: str, job: Job[Spec]) -> None:
        # The folder of an earlier run may be gone.
        os.chdir(job.results)
        run_job(script_main(step), job, None)


@cache
def hide_pandas() -> None:
    """Arrow would load it unasked, at a third of a job's start-up."""

    class Hidden:
        def find_spec(self, name: str, path: object = None, target: object = None) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, Hidden())
