"""Bars on a terminal, and plain lines elsewhere."""

import os
import pty
import re
import subprocess
from contextlib import suppress

import pytest
from project import BIN, QUICK, REPO

# The last fit waits to be let go, so that there is something to show however quick the machine is.
HELD = """
    import itertools, os, time
    calls = itertools.count()

    def fit(data, draws, rng):
        while next(calls) >= 8 and not os.path.exists("go"):
            time.sleep(0.02)
        return exact(data, draws, rng)
"""
COMMANDS = {
    "sbcflow": ["run", "my.json"],
    "snakemake": ["--snakefile", REPO / "Snakefile", "--configfile", "my.json"],
}


def watch(project, program, ends, awaited):
    project.sampler("s.py", HELD)
    project.configure({"[red]mine": QUICK}, replications=12)
    (ours, theirs), seen = ends, b""
    command = [BIN / program, *COMMANDS[program], "--cores", "1"]
    terminal = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        command, cwd=project.folder, env=terminal, stdout=theirs, stderr=theirs
    ) as run:
        os.close(theirs)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                if re.search(awaited, seen := seen + more):
                    project.write("go", "")
    os.close(ours)
    assert run.returncode == 0, seen
    return seen.decode()


@pytest.mark.parametrize("program", COMMANDS)
def test_a_terminal_gets_a_bar_for_the_running_experiment(project, program):
    bar = r"\[red\]mine.*[━╸╺].* [89]/12"
    seen = watch(project, program, pty.openpty(), rb"mine.* [89]/12")
    assert re.search(bar, seen) and "replications done" not in seen
    # The cursor is back before the closing table.
    assert seen.rindex("\x1b[?25l") < seen.rindex("\x1b[?25h") < seen.index("12 of 12  ")
    # Snakemake's own lines go above the bars, each on a line that was cleared for it.
    assert not re.search(r"\d/12[^\n\r]*(Job|Finished)", seen)


def test_a_log_gets_plain_lines(project):
    seen = watch(project, "sbcflow", os.pipe(), rb"[89] of 12 replications done")
    assert "\x1b" not in seen and "\r" not in seen


@pytest.mark.slow
def test_a_fit_that_takes_far_longer_than_the_others_is_remarked_on_once(project):
    seen = watch(project, "sbcflow", os.pipe(), rb"No fit has ended for")
    assert seen.count("stop and set --timeout") == 1
