"""Runs the one workflow for `paper`, `run` and `check`."""

import json
import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path

from sbcflow._analysis.expectations import Summary
from sbcflow._commands.child import may_be_remote
from sbcflow._config.load import Config
from sbcflow._console.hooks import Command, Hooks, clear_problems, run_problem
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError
from sbcflow._plan.specify import Specifier
from sbcflow._resources import ROOT
from sbcflow._snakemake import CommandLine
from sbcflow._steps.job import Job
from sbcflow._steps.prepare import store_data
from sbcflow._store import layout
from sbcflow._store.atomic import write_text
from sbcflow._store.lock import claim_folder

_PROFILE_FLAGS = ("--profile", "--workflow-profile")


def run_workflow(
    config: Config, cores: int | None, retry_failed: bool, extra: Sequence[str]
) -> list[Summary]:
    """Snakemake runs in this process, so that whatever kills the command also frees the lock."""
    results = Path(config.resolved["results"]).resolve()
    shown = Path(os.path.relpath(results)) if results.is_relative_to(Path.cwd()) else results
    claim_folder(results)
    clear_problems(results)
    _read_data(config, results)
    file = results / layout.WORK / "config.json"
    write_text(file, json.dumps(config.stated | {"results": str(results)}))
    snakemake = CommandLine(
        [
            f"--snakefile={ROOT / 'Snakefile'}",
            f"--directory={results}",
            f"--configfile={file}",
            # Or Snakemake would take any folder here that is called `default` for it.
            f"--workflow-profile={ROOT / 'profiles' / 'default'}",
            *_core_arguments(cores, extra),
            *_shipped_profiles(extra),
        ]
    )
    if retry_failed and snakemake.is_dry_run:
        raise InputError("--retry-failed changes stored fits, so it has no dry run. Leave one out.")
    _anchor_path_variables()
    command = Hooks.command = Command(retry_failed)
    log = results / layout.LOGS / "snakemake.log"
    with ExitStack() as stack:
        # Whoever passes Snakemake arguments wants to hear from it.
        if not extra:
            log.parent.mkdir(exist_ok=True)
            messages = stack.enter_context(log.open("w", errors="backslashreplace"))
            stack.enter_context(redirect_stderr(messages))
        stack.callback(command.close)
        with _ending_on_ctrl_c():
            succeeded = snakemake.run()
    if not succeeded and not (command.hooks and command.hooks.started):
        said = "" if extra else "\n".join(log.read_text().splitlines()[-8:])
        raise SbcflowError(f"Snakemake could not start the run.\n{said}".strip())
    if not succeeded:
        raise run_problem(shown)
    return command.hooks.show_outcomes(shown) if command.hooks else []


@contextmanager
def _ending_on_ctrl_c() -> Iterator[None]:
    """Snakemake catches it, and then says only that the run failed, or breaks as it clears up."""
    noted: list[float] = []

    def note(*_: object) -> None:
        # `sbcflow.check` hands on one that the terminal may have sent here too.
        if not noted or time.monotonic() > noted[-1] + 1:
            noted.append(time.monotonic())
            raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        # The handler then stays, as a second signal may be on its way.
        if noted:
            raise KeyboardInterrupt from None
        signal.signal(signal.SIGINT, usual)


def _read_data(config: Config, results: Path) -> None:
    """Ahead of its rule, so that a wrong file is refused without the wait for Snakemake."""
    specifier = Specifier(results)
    for settings in config.resolved["experiments"].values():
        spec = specifier.data(settings)
        file = results / layout.fixed_data(spec.key)
        wanted = settings["target"] == layout.DEFAULT_TARGET and spec.hashes and not spec.supplied
        if wanted and not file.exists():
            store_data(Job(spec, {}, {"data": file}, 0, None))


def _anchor_path_variables() -> None:
    """Jobs start in the results folder, but `PYTHONPATH=src` means the folder here."""
    for name in ("PYTHONPATH", *(n for engine in ENGINES.values() for n in engine.path_variables)):
        if stated := os.environ.get(name):
            # Whoever reads one may expand a tilde itself.
            entries = stated.split(os.pathsep)
            folders = (e if e.startswith("~") else str(Path(e).absolute()) for e in entries)
            os.environ[name] = os.pathsep.join(folders)


def _core_arguments(cores: int | None, extra: Sequence[str]) -> list[str]:
    """On a cluster, --cores would cap the cores of all jobs together."""
    if cores is None and may_be_remote(extra):
        return []
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [f"--cores={cores or usable}"]


def _shipped_profiles(extra: Sequence[str]) -> list[str]:
    """`--profile slurm` is the shipped profile, unless there is one of that name here."""
    words: list[str] = []
    for word in extra:
        flag, joined, value = word.partition("=")
        words += [flag, value] if joined and flag in _PROFILE_FLAGS else [word]
    for index, word in enumerate(words[1:], 1):
        if words[index - 1] in _PROFILE_FLAGS:
            local, shipped = Path(word).absolute(), ROOT / "workflow" / "profiles" / word
            places = [place for place in (local, shipped) if _is_profile(place)]
            words[index] = str(places[0]) if places else word
    return words


def _is_profile(path: Path) -> bool:
    return path.is_file() or any(any(path.glob(f"{name}*.yaml")) for name in ("config", "profile"))
