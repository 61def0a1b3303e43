"""Runs Snakemake for a Python caller, in a child: it changes directory and needs an event loop."""

import json
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from sbcflow._cli.commands import FAILED_VERDICT, NOTHING_JUDGED
from sbcflow._config.load import Config
from sbcflow._errors import InputError, SbcflowError
from sbcflow._resources import launch

_SECONDS_TO_CANCEL = 120


def may_be_remote(extra: Sequence[str]) -> bool:
    return any(word.partition("=")[0] in ("--profile", "--executor", "-e") for word in extra)


def run_in_child(
    config: Config,
    cores: int | None,
    retry_failed: bool,
    extra: Sequence[str],
    show: Callable[[str], None],
) -> None:
    """`show` gets each line that it prints."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as errors:
        file = Path(scratch, "config.json")
        file.write_text(json.dumps(config.stated), encoding="utf-8")
        command = [*launch("_cli:main"), "run", str(file), f"--out={config.resolved['results']}"]
        if cores is not None:
            command.append(f"--cores={cores}")
        if retry_failed:
            command.append("--retry-failed")
        command += ["--strict", "--", *extra]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
            try:
                for line in process.stdout or ():
                    show(line.rstrip("\n"))
            except BaseException:
                # A notebook may have interrupted only its kernel. Local jobs end with their
                # Snakemake, but it must cancel those on a cluster.
                if may_be_remote(extra):
                    process.send_signal(signal.SIGINT)
                    with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                        process.communicate(timeout=_SECONDS_TO_CANCEL)
                process.send_signal(signal.SIGKILL)
                process.wait()
                raise
        errors.seek(0)
        if process.returncode == FAILED_VERDICT:
            # Or the verdict of some earlier run would be returned.
            if NOTHING_JUDGED in errors.read():
                raise InputError(
                    f"With the arguments {shlex.join(extra)}, Snakemake judged no experiment, so "
                    "there is no result to return. Leave them out, or use the `sbcflow` command."
                )
        elif process.returncode:
            kind = InputError if process.returncode == InputError.exit_status else SbcflowError
            # After all that Snakemake says, where it was given arguments.
            before, found, message = f"\n{errors.read()}".partition("\nError: ")
            raise kind((message if found else before).strip())
