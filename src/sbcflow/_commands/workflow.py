"""Runs the one workflow for `paper`, `run` and `check`."""

import io
import json
import os
from collections.abc import Sequence
from contextlib import ExitStack, chdir, redirect_stderr
from pathlib import Path

from sbcflow._config.load import Config
from sbcflow._console.hooks import Hooks, clear_problems, run_problem
from sbcflow._console.outcomes import Summary
from sbcflow._errors import InputError, SbcflowError
from sbcflow._resources import ROOT
from sbcflow._store import layout
from sbcflow._store.atomic import write_text
from sbcflow._store.lock import claim_folder


def run_workflow(config: Config, cores: int | None, extra: Sequence[str]) -> list[Summary]:
    """Snakemake runs in this process, so that whatever kills the command also frees the lock."""
    from snakemake.cli import args_to_api, parse_args

    results = Path(config.resolved["results"]).resolve()
    shown = Path(os.path.relpath(results)) if results.is_relative_to(Path.cwd()) else results
    claim_folder(results)
    clear_problems(results)
    file = results / layout.WORK / "config.json"
    write_text(file, json.dumps(config.stated | {"results": str(results)}))
    arguments = [f"--snakefile={ROOT / 'Snakefile'}", f"--directory={results}"]
    arguments += [f"--configfile={file}", *_core_arguments(cores, extra), *_shipped_profiles(extra)]
    messages = io.StringIO()
    try:
        with redirect_stderr(messages):
            parser, parsed = parse_args(arguments)
    except SystemExit as exit:
        if not exit.code:
            raise
        raise InputError(f"After --: {messages.getvalue().strip().splitlines()[-1]}") from None
    Hooks.under_command = True
    log = results / layout.LOGS / "snakemake.log"
    with ExitStack() as stack:
        stack.enter_context(chdir(Path.cwd()))
        # Whoever passes Snakemake arguments wants to hear from it.
        if not extra:
            log.parent.mkdir(exist_ok=True)
            stack.enter_context(redirect_stderr(stack.enter_context(log.open("w"))))
        succeeded = args_to_api(parsed, parser)
    if not succeeded and not (Hooks.latest and Hooks.latest.started):
        said = "" if extra else "\n".join(log.read_text().splitlines()[-8:])
        raise SbcflowError(f"Snakemake could not start the run.\n{said}".strip())
    if not succeeded:
        raise run_problem(shown)
    return Hooks.latest.show_outcomes(shown) if Hooks.latest else []


def _core_arguments(cores: int | None, extra: Sequence[str]) -> list[str]:
    """On a cluster, --cores would cap the cores of all jobs together."""
    remote = any(word.partition("=")[0] in ("--profile", "--executor", "-e") for word in extra)
    if cores is None and remote:
        return []
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [f"--cores={cores or usable}"]


def _shipped_profiles(extra: Sequence[str]) -> list[str]:
    """`--profile slurm` is the shipped profile, unless there is a folder of that name here."""
    words = list(extra)
    for index, word in enumerate(words[1:], 1):
        shipped = ROOT / "workflow" / "profiles" / word
        if words[index - 1] == "--profile":
            local = Path(word).absolute()
            words[index] = str(next((p for p in (local, shipped) if p.exists()), word))
    return words
