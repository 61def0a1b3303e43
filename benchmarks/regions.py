"""False alarms and power of the tests of ranks against the data, for docs/measurements."""

import io
import itertools
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
from measuring import Bench, Rows, main, with_interval
from numpy.random import Generator

import sbcflow
from sbcflow._stats.regions import Covariate, find_pattern
from sbcflow._stats.verdict import fails, judge
from sbcflow._types import Floats

LEVEL, N, L = 0.01, 1000, 100
POSTERIOR_SD = 0.5**0.5

# From y, which has the sd √2: the error of the mean in posterior sds, and the ratio of the sds.
Error = Callable[[Floats], tuple[Floats | float, Floats | float]]
ERRORS: dict[str, tuple[Error, str]] = {
    "right": (lambda y: (0, 1), ""),
    "mean pulled 10% to the prior's": (lambda y: (-0.1 * y / 2**0.5, 1), "too_close_to_prior"),
    "mean pulled 20%": (lambda y: (-0.2 * y / 2**0.5, 1), "too_close_to_prior"),
    "mean pulled 40%": (lambda y: (-0.4 * y / 2**0.5, 1), "too_close_to_prior"),
    "0.6 sd too high in 15% of data sets": (lambda y: (0.6 * (y > 1.47), 1), ""),
    "sd 25% too small in 25% of data sets": (lambda y: (0, 1 - 0.25 * (y > 0.95)), ""),
    "0.1 sd too high": (lambda y: (0.1, 1), "biased_high"),
    "0.15 sd too high": (lambda y: (0.15, 1), "biased_high"),
    "sd 7% too small": (lambda y: (0, 0.93), "too_narrow"),
}


def false_alarms(bench: Bench) -> Rows:
    """Of these tests alone, given a level of their own, on uniform ranks."""
    rng = np.random.default_rng(1)
    yield "N", "L", "Summaries", "p ≤ 1%", "p ≤ 0.1%"
    for n, max_rank, count in itertools.product((20, 100, 1000), (1, 100), (1, 20)):
        p_values = []
        for repeat in range(bench.n(20_000)):
            if repeat % 100 == 0:
                # Half of them are rare events, which leave few ranks on one side of a cut.
                summaries = [rng.normal(size=n), rng.poisson(0.3, n)] * count
                covariates = [Covariate.of("", "prediction", rng.normal(size=n))]
                covariates += [
                    Covariate.of("", "summary", rng.permutation(s)) for s in summaries[:count]
                ]
            pattern = find_pattern(rng.integers(0, max_rank + 1, n), max_rank, covariates)
            p_values.append(pattern.p_value if pattern else 1)
        rates = (f"{np.mean(np.array(p_values) <= level):.3%}" for level in (0.01, 0.001))
        yield f"{n:,}", str(max_rank), str(count), *rates


def power(bench: Bench) -> Rows:
    """Of a normal mean with one observation, judged with and without these tests."""
    rng = np.random.default_rng(2)
    yield "Posterior", "Histogram alone", "With the data", "Named rightly"
    for name, (error, shape) in ERRORS.items():
        alone, verdicts = [], []
        for _ in range(bench.n(4000)):
            ranks, covariates = experiment(rng, error)
            counts = [np.bincount(ranks, minlength=L + 1)]
            alone.append(fails(counts, LEVEL))
            verdicts += judge(counts, LEVEL, patterns=[find_pattern(ranks, L, covariates)])
        failed = [each for each in verdicts if not each.passed]
        # An error in one region is named rightly if the diagnosis says where.
        named = [each.shape == shape if shape else each.has_pattern for each in failed]
        share = "" if name == "right" else f"{np.mean(named):.1%}"
        yield name, f"{np.mean(alone):.1%}", f"{len(failed) / len(verdicts):.1%}", share


def experiment(rng: Generator, error: Error) -> tuple[np.ndarray, list[Covariate]]:
    y, truths = rng.normal(0, 2**0.5, N), rng.normal(size=N)
    bias, ratio = error(y)
    draws = rng.normal(size=(N, L)) * np.reshape(ratio, (-1, 1)) + np.reshape(bias, (-1, 1))
    covariates = [
        Covariate.of("y", "summary", y),
        Covariate.of("predicted(mu)", "prediction", y),
        Covariate.of("mean", "estimate", y / 2 + POSTERIOR_SD * draws.mean(axis=1)),
    ]
    return (draws < truths[:, None]).sum(axis=1), covariates


def simulate(rng, data):
    mu = rng.normal()
    return {"mu": mu, "y": rng.normal(mu)}


def whole_runs(bench: Bench) -> Rows:
    """The same model through the public functions, with every check."""
    yield "Posterior", "Run by", "Runs", "Failed", "Commonest shape"
    for (name, kept), way in itertools.product(
        (("right", 1.0), ("mean pulled 20%", 0.8)), ("check", "analyze", "analyze, without data")
    ):
        results = [run(way, kept, seed, bench) for seed in range(bench.n(100))]
        failed = np.array([verdict == "fail" for verdict, _ in results])
        ((shape, _),) = Counter(shape for _, shape in results).most_common(1)
        yield name, way, str(len(results)), with_interval(failed), shape


def run(way: str, kept: float, seed: int, bench: Bench) -> tuple[str, str]:
    def fit(data, draws, rng):
        return {"mu": rng.normal(kept * data["y"] / 2, POSTERIOR_SD, draws)}

    if way == "check":
        settings = {"replications": N, "draws": L, "thin": "none", "seed": seed, "cores": 1}
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            result = sbcflow.check(fit, simulator=simulate, out=bench.folder, name="m", **settings)
    else:
        rng = np.random.default_rng(seed)
        y = rng.normal(truths := rng.normal(size=N))
        draws = rng.normal(kept * y[:, None] / 2, POSTERIOR_SD, (N, L))
        result = sbcflow.analyze(truths, draws, y if way == "analyze" else None)
    return result.verdict, result.summary["shape"][0]


if __name__ == "__main__":
    main(__doc__, false_alarms, power, whole_runs)
