"""Snakemake's own command, to be run in this process."""

import io
from collections.abc import Sequence
from contextlib import chdir, redirect_stderr
from pathlib import Path

from sbcflow._errors import InputError


class CommandLine:
    def __init__(self, arguments: Sequence[str]) -> None:
        from snakemake.cli import parse_args

        messages = io.StringIO()
        try:
            with redirect_stderr(messages):
                self._parser, self._parsed = parse_args(list(arguments))
        except SystemExit as exit:
            if not exit.code:
                raise
            raise InputError(f"After --: {messages.getvalue().strip().splitlines()[-1]}") from None

    @property
    def is_dry_run(self) -> bool:
        return bool(self._parsed.dryrun or self._parsed.executor == "dryrun")

    def run(self) -> bool:
        from snakemake.cli import args_to_api

        with chdir(Path.cwd()):
            return bool(args_to_api(self._parsed, self._parser))
