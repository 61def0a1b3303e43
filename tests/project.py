"""A folder with a user's files in it, and the commands that they would run there."""

import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import chain
from pathlib import Path

import pytest

import sbcflow
from sbcflow._cache.timings import Timing, write_timing
from sbcflow._cli import main
from sbcflow._config.load import load_config
from sbcflow._pipeline.batching import TimedBatching
from sbcflow._pipeline.graph import TimeStep
from sbcflow._pipeline.local import LocalRun
from sbcflow._pipeline.plan import Plan

REPO = Path(__file__).resolve().parents[1]
MODELS = REPO / "models"
BIN = Path(sys.executable).parent

NORMAL = {
    "simulator": f"{MODELS}/normal/conjugate.py:simulate",
    "algorithm": f"{MODELS}/normal/conjugate.py:fit",
    "data": {"n": 1, "noise": 1},
    "thin": "none",
}
REGRESSION = {
    "simulator": f"{MODELS}/regression/simulate.stan",
    "model": f"{MODELS}/regression/model.stan",
    "data": f"{MODELS}/regression/data.yaml",
}


# The start of a user's file, for which N(y / 2, 1/2) is the exact posterior.
SIMULATE = """
def simulate(rng, data):
    mu = rng.normal()
    return {"mu": mu, "y": rng.normal(mu)}

def exact(data, draws, rng, shift=0):
    return {"mu": rng.normal(data["y"] / 2 + shift, 0.5**0.5, draws)}
"""
# For a sampler's file. From the 20th call on, it waits for as long as the file `hold` exists.
COUNT_AND_WAIT = """
    import os, time

    def count_and_wait():
        with open("calls", "a") as calls:
            calls.write(".")
        while os.path.exists("hold") and os.path.getsize("calls") >= 20:
            time.sleep(0.05)
"""
# Without the data check, whose separate simulations are a job of their own.
QUICK = {"simulator": "s.py:simulate", "algorithm": "s.py:fit", "thin": "none"}
QUICK["checks"] = {"data": False}


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.results = self.folder / "results"

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    def sampler(self, name, text):
        return self.write(name, SIMULATE + textwrap.dedent(text))

    def edit(self, name, old, new):
        path = self.folder / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def configure(self, experiments, **settings):
        return self.write("my.json", json.dumps({**settings, "experiments": experiments}))

    def call(self, program, *arguments, status=0, **options):
        done = subprocess.run(
            [BIN / program, *map(str, arguments)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=600,
            **options,
        )
        output = done.stdout + done.stderr
        assert done.returncode == status, output
        assert "Traceback" not in output, output
        return output

    def sbcflow(self, *arguments, status=0, **options):
        """The local runner is called in this process, which spares most of a small run's time."""
        words = list(map(str, arguments))
        if options or "--" in words or words[0] in ("paper", "replay"):
            return self.call("sbcflow", *words, status=status, **options)
        printed, errors = io.StringIO(), io.StringIO()
        with self.entered(), redirect_stdout(printed), redirect_stderr(errors):
            try:
                returned = main(words)
            except SystemExit as exit:
                returned = exit.code
        output = printed.getvalue() + errors.getvalue()
        assert returned == status, output
        assert "Traceback" not in output, output
        return output

    @contextmanager
    def entered(self):
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.folder)
            # A fork server serves the next run only if the environment is the same.
            patch.delenv("PYTEST_CURRENT_TEST", raising=False)
            yield

    def copy(self, folder):
        return Project(shutil.copytree(self.folder, Path(folder) / "copy", symlinks=True))

    def snakemake(self, *arguments, **options):
        return self.call("snakemake", "--snakefile", REPO / "Snakefile", *arguments, **options)

    def run(self, *arguments, cores=1, **options):
        return self.sbcflow("run", "my.json", "--cores", cores, *arguments, **options)

    def start(self, *command):
        """In a process group of its own, as a terminal would."""
        return subprocess.Popen(
            [BIN / command[0], *map(str, command[1:])],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            # A test run that was started in the background inherits an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def experiment(self, name):
        return sbcflow.Experiment(self.results / name)

    def files(self, pattern="**/*"):
        """When each file was written."""
        paths = (path for path in self.results.glob(pattern) if path.is_file())
        return {os.path.relpath(path, self.results): path.stat().st_mtime_ns for path in paths}

    def batches(self, kind="fits"):
        return self.files(f".work/{kind}/*/*.rec")


def counted(project, name="calls"):
    """How many characters the user's functions have appended to a file."""
    return path.stat().st_size if (path := project.folder / name).exists() else 0


def pretend_timed(project, fit_seconds, jobs):
    """The cluster's plan for my.json, as if each fit took that long and all else no time."""
    config = load_config([project.folder / "my.json"], {}, []).resolved
    plan = Plan(config, project.results, 1)
    timings = TimeStep.of_all(plan)
    inputs = [each for file in timings for each in file.maker.inputs(lambda _: None).values()]
    with project.entered(), LocalRun(plan, 1) as run:
        run.make(file.maker for file in chain(*inputs))
    for file in timings:
        is_fit = file.maker.spec.step == "fit"
        write_timing(file.on_disk, Timing(0, fit_seconds * is_fit, 1000, 100))
    plan.batching = TimedBatching(list(plan.experiments.values()), jobs)
    return plan


def jobs_listed(dry_run):
    return int(re.search(r"would submit (\d+) job", dry_run)[1])


def rewritten(before, after):
    return sorted(name for name, written in after.items() if before.get(name) != written)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
