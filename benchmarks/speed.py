"""What the workflow costs beside the sampler alone. Run it on an otherwise idle machine.

Each side runs in turn, in a process of its own, and CPU time includes its children.
"""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbcflow._engines.cmdstan import CmdStan

HERE = Path(__file__).resolve().parent
MODELS = HERE.parent / "models"
REGRESSION = {
    "simulator": f"{MODELS}/regression/simulate.stan",
    "model": f"{MODELS}/regression/model.stan",
    "data": f"{MODELS}/regression/data.yaml",
}
SCHOOLS = {
    "simulator": f"{MODELS}/eight_schools/simulate.stan",
    "model": f"{MODELS}/eight_schools/non_centred.stan",
    "data": f"{MODELS}/eight_schools/data.json",
    "quantities": ["mu", "tau", "theta"],
}
SIDES = HERE / "speed_sides.py"

Rows = Iterator[tuple[str, str]]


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
        self._costs: dict[str, Cost] = {}

    def n(self, replications: int) -> int:
        return max(20, round(replications * self.scale))

    def run(self, name: str, experiment: dict[str, Any], n: int, cores: int, *extra: str) -> Cost:
        config, out = self.folder / f"{name}.json", self.folder / name
        config.write_text(
            json.dumps({"replications": n, "draws": 100, "experiments": {"m": experiment}})
        )
        cost = measure("-m", "sbcflow", "run", config, "--out", out, "--cores", cores, *extra)
        logs = "".join(log.read_text() for log in out.glob(".work/logs/*/**/*.log"))
        peak = max(map(int, re.findall(r"at most (\d+) MB", logs)), default=0)
        return Cost(cost.cpu, cost.wall, cost.output, peak)

    def standard(self, model: str, cores: int) -> Cost:
        """N = 10,000, measured once for all the studies that compare with it."""
        name, experiment = f"{model}-{cores}", {"regression": REGRESSION, "schools": SCHOOLS}[model]
        if name not in self._costs:
            self._costs[name] = self.run(name, experiment, self.n(10_000), cores)
        return self._costs[name]


def ratio(ours: float, theirs: float, unit: str = "s") -> str:
    return f"{ours / theirs:.2f} ({ours:.1f} {unit} against {theirs:.1f} {unit})"


def overhead(bench: Bench) -> Rows:
    totals = [0.0, 0.0]
    for model in ("regression", "schools"):
        ours = bench.standard(model, 1).cpu
        bare = float(measure(SIDES, "bare", bench.folder / f"{model}-1").output)
        totals = [totals[0] + ours, totals[1] + bare]
        yield f"Workflow over bare sampler calls, {model}", ratio(ours, bare)
    yield "Workflow over bare sampler calls, both", ratio(*totals)


def cores(bench: Bench) -> Rows:
    walls = [[bench.standard(m, n).wall for n in (1, 2)] for m in ("regression", "schools")]
    yield "1 core over 2, wall time, regression", ratio(*walls[0])
    yield "1 core over 2, wall time, schools", ratio(*walls[1])
    yield "1 core over 2, wall time, both", ratio(*map(sum, zip(*walls, strict=True)))


def replications(bench: Bench) -> Rows:
    small, large = (
        bench.standard("regression", 2),
        bench.run("large", REGRESSION, bench.n(100_000), 2),
    )
    yield "N = 100,000 over 10,000, CPU", ratio(large.cpu, small.cpu)
    yield "N = 100,000 over 10,000, largest job", ratio(large.megabytes, small.megabytes, "MB")


def quantities(bench: Bench) -> Rows:
    sampler = {
        "simulator": f"{HERE}/speed_models.py:simulate_means",
        "algorithm": f"{HERE}/speed_models.py:fit_means",
    }
    few, many = (
        bench.run(f"q{count}", sampler | {"data": {"count": count}}, bench.n(1000), 2)
        for count in (100, 1000)
    )
    yield "1,000 quantities over 100, CPU", ratio(many.cpu, few.cpu)
    yield "1,000 quantities, largest job", f"{many.megabytes} MB"
    size = (bench.folder / "q1000" / "report.html").stat().st_size
    yield "1,000 quantities, report", f"{size / 1e6:.1f} MB"


def cmdstan_loop(bench: Bench) -> Rows:
    if problem := CmdStan().problem():
        yield "Against a cmdstanpy loop", f"not measured: {problem}"
        return
    n = bench.n(2000)
    # Both sides simulate in NumPy, and neither is charged for compiling.
    ours = REGRESSION | {
        "simulator": f"{HERE}/speed_models.py:simulate_regression",
        "engine": "cmdstan",
    }
    bench.run("cmdstan", ours | {"options": {"iter_warmup": 999}}, 2, 1)
    engine = bench.run("cmdstan", ours, n, 1).cpu
    (executable,) = bench.folder.glob("cmdstan/.work/programs/*/built/model")
    loop = measure(SIDES, "loop", executable, n).cpu
    embedded = bench.standard("regression", 1).cpu / bench.n(10_000)
    yield "cmdstanpy loop over the workflow, per fit", ratio(1e3 * loop / n, 1e3 * embedded, "ms")
    yield (
        "Workflow on CmdStan over the loop, per fit",
        ratio(1e3 * engine / n, 1e3 * loop / n, "ms"),
    )


def latency(bench: Bench) -> Rows:
    flags = [f"--{key}={REGRESSION[key]}" for key in ("simulator", "data")]
    check = ["-m", "sbcflow", "check", REGRESSION["model"], *flags, "-n", 200, "--cores", 2]
    for label in ("`sbcflow check`, N = 200, cold", "A run with nothing to do"):
        yield label, f"{measure(*check, '--out', bench.folder / 'check').wall:.1f} s"
    dry = bench.run("dry", REGRESSION, 1_000_000, 2, "--", "--dry-run")
    yield "A dry run of a million replications", f"{dry.wall:.1f} s"


def main() -> None:
    studies = (latency, overhead, cores, cmdstan_loop, replications, quantities)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[study.__name__ for study in studies])
    parser.add_argument("--scale", type=float, default=1, help="multiplies each N")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.keep:
            options.keep.mkdir(parents=True)
        bench = Bench((options.keep or Path(scratch)).resolve(), options.scale)
        print("| Measure | Result |\n|---|---|")
        for study in studies:
            if not options.only or study.__name__ in options.only:
                for label, result in study(bench):
                    print(f"| {label} | {result} |", flush=True)


if __name__ == "__main__":
    main()
