"""What the benchmarks that run the workflow share."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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
    # Of its largest process.
    megabytes: int


def measure(*command: object) -> Cost:
    words, single = [sys.executable, *map(str, command)], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(words, stdout=output, stderr=errors, env=single)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(output.read() + errors.read())
        return Cost(usage.ru_utime + usage.ru_stime, wall, output.read(), usage.ru_maxrss // 1024)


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
        return measure("-m", "sbcflow", "run", config, "--out", out, "--cores", cores, *extra)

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
