"""Runs a config with Snakemake: for `paper`, and whenever arguments follow `--`."""

import json
import os
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path

from sbcflow._cache import latest_run, layout
from sbcflow._cache.atomic import write_text
from sbcflow._cache.lock import claim_folder
from sbcflow._cli.child import may_be_remote
from sbcflow._cli.console.hooks import Command, Hooks
from sbcflow._cli.locally import as_typed, usable_cores
from sbcflow._config.load import Config
from sbcflow._errors import InputError, SbcflowError
from sbcflow._pipeline.snakemake_internals.command_line import CommandLine
from sbcflow._resources import ROOT
from sbcflow._results.result_types import Summary
from sbcflow._workers.pool import absolute_path_variables

_PROFILE_FLAGS = ("--profile", "--workflow-profile")
_TARGET_SUFFIXES = (".parquet", ".csv", ".pdf", ".png")


def run_with_snakemake(
    config: Config, cores: int | None, retry_failed: bool, extra: Sequence[str]
) -> list[Summary]:
    """Snakemake runs in this process, so that whatever kills the command also frees the lock."""
    results = Path(config.resolved["results"]).resolve()
    shown = as_typed(results)
    claim_folder(results)
    latest_run.clear(results)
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
            *_shipped_profiles([_within(results, word) for word in extra]),
        ]
    )
    if retry_failed and snakemake.is_dry_run:
        raise InputError("--retry-failed changes stored fits, so it has no dry run. Leave one out.")
    os.environ.update(absolute_path_variables())
    command = Hooks.command = Command(retry_failed, shown, Path.cwd())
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
        raise latest_run.problem(shown)
    return command.hooks.show_outcomes() if command.hooks else []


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


def _within(results: Path, word: str) -> str:
    """Snakemake works in the results folder, but a user names a target from their own."""
    path = Path(word).absolute()
    if "/" in word and path.parent.parent == results and path.suffix in _TARGET_SUFFIXES:
        return str(path.relative_to(results))
    return word


def _core_arguments(cores: int | None, extra: Sequence[str]) -> list[str]:
    """On a cluster, --cores would cap the cores of all jobs together."""
    if cores is None and may_be_remote(extra):
        return []
    return [f"--cores={cores or usable_cores()}"]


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
