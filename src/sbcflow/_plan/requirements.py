"""Stops a run before its first job if something that it needs is missing."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, as_shown
from sbcflow._specs import Program, Spec


@contextmanager
def refusing() -> Iterator[None]:
    """End the process with a message; Snakemake would wrap an exception in a traceback."""
    try:
        yield
    except (SbcflowError, OSError) as error:
        shown = as_shown(error)
        # The real stream, since the `sbcflow` command sends Snakemake's own output to a log.
        print(f"Error: {shown}", file=sys.__stderr__)
        sys.exit(shown.exit_status)


def require_engines(spec: Spec, others: Iterable[Spec] = ()) -> None:
    """What the `others` lack is only mentioned, and only if `spec` lacks something too."""
    if problems := _problems([spec]):
        further = [problem for problem in _problems(others) if problem not in problems]
        if further:
            problems += ["If you ask for the config's other experiments too:", *further]
        raise InputError("\n".join(problems))


def _problems(specs: Iterable[Spec]) -> list[str]:
    programs = {(each.engine, each.reference) for spec in specs for each in spec.parts(Program)}
    problems = {
        f"The engine {name} cannot run: {problem}"
        for name, reference in programs
        if (problem := ENGINES[name].problem(reference))
    }
    return sorted(problems)
