"""The `sbcflow` command, and the work behind each of its subcommands."""

from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    from sbcflow._cli.commands import run_command

    return run_command(argv)
