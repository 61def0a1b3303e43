"""What the benchmarks that run the workflow share."""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

import sbcflow

HERE = Path(__file__).resolve().parent
MODELS = HERE.parent / "models"
REGRESSION = {
    "simulator": f"{MODELS}/regression/simulate.stan",
    "model": f"{MODELS}/regression/model.stan",
    "data": f"{MODELS}/regression/data.yaml",
}

Rows = Iterator[Sequence[str]]


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    output: str
    # Of the largest job, counting a worker and the process that watches it.
    megabytes: int = 0


def measure(*command: object) -> Cost:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    cpu, wall = used(), time.perf_counter()
    words, single = [sys.executable, *map(str, command)], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(words, capture_output=True, text=True, env=single)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return Cost(used() - cpu, time.perf_counter() - wall, done.stdout)


class Bench:
    def __init__(self, folder: Path, scale: float) -> None:
        self.folder, self.scale = folder, scale

    def n(self, replications: int) -> int:
        return max(20, round(replications * self.scale))

    def run(
        self, name: str, experiment: dict[str, Any], n: int, cores: int, *extra: str, seed: int = 1
    ) -> Cost:
        config, out = self.folder / f"{name}.json", self.folder / name
        settings = {"seed": seed, "replications": n, "draws": 100}
        config.write_text(json.dumps(settings | {"experiments": {"m": experiment}}))
        cost = measure("-m", "sbcflow", "run", config, "--out", out, "--cores", cores, *extra)
        logs = "".join(log.read_text() for log in out.glob(".work/logs/*/**/*.log"))
        peak = max(map(int, re.findall(r"at most (\d+) MB", logs)), default=0)
        return replace(cost, megabytes=peak)

    def experiment(self, name: str) -> sbcflow.Experiment:
        return sbcflow.Experiment(self.folder / name / "m")


def with_interval(outcomes: np.ndarray) -> str:
    """The rate, and its exact 95% confidence interval."""
    low, high = binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()
    return f"{outcomes.mean():.2%} ({100 * low:.2f} to {100 * high:.2f})"


def print_table(rows: Rows) -> None:
    header = next(rows)
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main(description: str | None, *studies: Callable[[Bench], Rows]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=[study.__name__ for study in studies])
    parser.add_argument("--scale", type=float, default=1, help="multiplies each N")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.keep:
            options.keep.mkdir(parents=True)
        bench = Bench((options.keep or Path(scratch)).resolve(), options.scale)
        for study in studies:
            if not options.only or study.__name__ in options.only:
                print(f"\n## {study.__name__}\n")
                print_table(study(bench))
