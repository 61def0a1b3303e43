"""CPU time of the embedded INLA engine beside R-INLA, on the same simulated data sets.

python benchmarks/inla_cost.py [--design SOURCE] [--datasets 5] [--draws 100]
"""

import argparse
import os
from pathlib import Path

# Before NumPy loads its BLAS: idle threads spin, and would be counted.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import numpy as np
import yaml

from sbcflow._engines.spatial import EmbeddedInla, RInla
from sbcflow._engines.spatial.design import load_design
from sbcflow._engines.spatial.simulate import simulate_survey

PRIORS = Path(__file__).parents[1] / "models" / "spatial" / "priors.yaml"
CONTENDERS = {
    "embedded": (EmbeddedInla(), {}),
    "embedded, quadrature": (EmbeddedInla(), {"households": "quadrature"}),
    "R-INLA, compact": (RInla(), {"mode": "compact"}),
    "R-INLA, classic": (RInla(), {"mode": "classic"}),
}


def cpu_seconds():
    """User and system time, including that of child processes such as the inla program."""
    return sum(os.times()[:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--design", default="synthetic")
    parser.add_argument("--datasets", type=int, default=5)
    parser.add_argument("--draws", type=int, default=100)
    args = parser.parse_args()

    fixed = load_design(args.design) | yaml.safe_load(PRIORS.read_text())
    rng = np.random.default_rng(1)
    # One more than asked for: the first fit of a process is reported apart, with its set-up.
    datasets = [fixed | {"y": simulate_survey(rng, fixed)["y"]} for _ in range(args.datasets + 1)]
    print(f"{fixed['design_label']}, {args.draws} draws, CPU seconds")
    print(f"{'engine':22}{'first fit':>10}{'later fits':>12}{'ratio':>8}")
    baseline = None
    for name, (engine, options) in CONTENDERS.items():
        if problem := engine.problem():
            print(f"{name:22}not run: {problem}")
            continue
        clock = [cpu_seconds()]
        fitter = engine.fitter(None, "inla", options, False)
        for seed, data in enumerate(datasets):
            fitter.fit(data, args.draws, seed)
            clock.append(cpu_seconds())
        first, *later = np.diff(clock)
        baseline = baseline or np.mean(later)
        print(f"{name:22}{first:10.2f}{np.mean(later):12.2f}{np.mean(later) / baseline:8.1f}")


if __name__ == "__main__":
    main()
