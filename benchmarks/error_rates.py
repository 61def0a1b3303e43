"""Measures false alarms, power and band coverage, and prints tables for docs/measurements."""

import argparse
import itertools
import math
import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from measuring import Rows, print_table, with_interval
from numpy.random import Generator
from scipy import stats
from scipy.special import ndtr

from sbcflow._results.verdicts.checks import dependence
from sbcflow._stages import Stage, stages
from sbcflow._stats.bands import ecdf_band
from sbcflow._stats.conditional import MAX_RANK
from sbcflow._stats.histogram import bin_edges
from sbcflow._stats.prediction import train
from sbcflow._stats.ranks import rank_among
from sbcflow._stats.verdict import fails, holm, judge
from sbcflow._types import Array, Floats, Ints

LEVEL = 0.01
Repeats = Callable[[int], int]


def false_alarms(rng: Generator, repeats: Repeats) -> Rows:
    """Smaller experiments regroup the p-values of the 500-quantity ones, to save time."""
    yield "N", "L", "1 quantity", "20 quantities", "500 quantities"
    everything = []
    for n, max_rank in itertools.product((20, 1000, 100_000), (7, 100, 1023)):
        p_values, failed = [], []
        for _ in range(repeats(400)):
            verdicts = judge(list(uniform_counts(rng, n, max_rank, 500)), LEVEL)
            p_values += [verdict.p_value for verdict in verdicts]
            failed.append(not all(verdict.passed for verdict in verdicts))
        twenties = [holm(group).min() <= LEVEL for group in np.reshape(p_values, (-1, 20))]
        outcomes = np.array(p_values) <= LEVEL, np.array(twenties), np.array(failed)
        everything.append(outcomes)
        yield f"{n:,}", str(max_rank), *map(with_interval, outcomes)
    yield "all", "all", *(with_interval(np.concatenate(c)) for c in zip(*everything, strict=True))


def power(rng: Generator, repeats: Repeats) -> Rows:
    n, max_rank, count = 1000, 100, repeats(4000)
    # The textbook table is for continuous data, and would handicap this test on ranks.
    critical = np.quantile(ks_distance(uniform_counts(rng, n, max_rank, 100_000)), 1 - LEVEL)
    yield "Posterior", "Verdict", "Named rightly", "Gamma", "KS", "χ², 101 bins", "χ², 10 bins"
    cases = [
        ("right", 0, 1, None),
        ("0.2 sd too high", 0.2, 1, "biased_high"),
        ("0.2 sd too low", -0.2, 1, "biased_low"),
        ("sd 20% too small", 0, 0.8, "too_narrow"),
        ("sd 20% too large", 0, 1.2, "too_wide"),
        ("0.1 sd too high", 0.1, 1, "biased_high"),
        ("sd 10% too small", 0, 0.9, "too_narrow"),
        ("sd 10% too large", 0, 1.1, "too_wide"),
    ]
    for name, bias, ratio, shape in cases:
        ranks = rng.binomial(max_rank, ndtr((rng.normal(size=(count, n)) - bias) / ratio))
        counts = np.array(tallies(ranks, max_rank))
        verdicts = [judge([tally], LEVEL)[0] for tally in counts]
        yield (
            name,
            percent([not verdict.passed for verdict in verdicts]),
            percent([v.shape == shape for v in verdicts if not v.passed]) if shape else "",
            percent([verdict.p_gamma <= LEVEL for verdict in verdicts]),
            percent(ks_distance(counts) > critical),
            *(percent(chi_squared_p_value(counts, bins) <= LEVEL) for bins in (101, 10)),
        )


def looks(rng: Generator, repeats: Repeats) -> Rows:
    """Of N = 1,000 and L = 100, with one quantity wrong and two agreement rows for each."""
    yield "Posterior", "Quantities", "Fails, no looks", "Fails, with looks", "Stopped by N = 50"
    planned = stages(1000, fits=True, per_fit=4, stop_early=True)
    cases = [
        ("right", 0, 1, 1),
        ("right", 0, 1, 20),
        ("1 sd too high", 1, 1, 20),
        ("0.1 sd too high", 0.1, 1, 1),
        ("0.15 sd too high", 0.15, 1, 20),
        ("sd 7% too small", 0, 0.93, 1),
        ("sd 10% too small", 0, 0.9, 20),
    ]
    for name, bias, ratio, quantities in cases:
        shape = (repeats(2000), quantities)
        fitted, checked = (
            np.zeros((*shape, 101), int),
            np.zeros((shape[0], 2 * quantities, MAX_RANK + 1), int),
        )
        wrong = rng.binomial(100, ndtr((rng.normal(size=(shape[0], 1000)) - bias) / ratio))
        stops, before = np.full(shape[0], np.inf), Stage(0, 0, 0)
        for look in planned:
            for counts, more in (
                (fitted, look.fits - before.fits),
                (checked, look.simulations - before.simulations),
            ):
                counts += rng.multinomial(
                    more, [1 / counts.shape[2]] * counts.shape[2], counts.shape[:2]
                )
            fitted[:, 0] = tallies(wrong[:, : look.fits], 100)
            rows = [[*a, *(f if look.fits else ())] for a, f in zip(checked, fitted, strict=True)]
            for index in np.flatnonzero(stops == np.inf):
                stops[index] = look.fits if fails(rows[index], LEVEL * look.share) else np.inf
            before = look
        once = np.array([fails(each, LEVEL) for each in rows])
        yield name, str(quantities), percent(once), percent(stops < np.inf), percent(stops <= 50)


def hidden_bugs(rng: Generator, repeats: Repeats) -> Rows:
    line = np.column_stack([np.ones(24), np.tile([0.4, 2.4], 12)])
    # Sixteen group means, with the line's two coefficients far apart among them.
    groups = np.zeros((56, 18))
    groups[:24, [3, 12]] = line
    groups[24:, np.setdiff1d(range(18), [3, 12])] = np.tile(np.eye(16), (2, 1))
    yield "Parameters", "Posterior", "Runs", "Histograms alone", "All checks", "Without `pairs`"
    cases = [
        (line, "right", 300),
        (line, "the prior", 60),
        (line, "half of the data", 60),
        (line, "correlation dropped", 60),
        (groups, "right", 60),
        (groups, "correlation dropped", 60),
        (groups, "right, lag-1 autocorrelation 0.2", 60),
    ]
    for design, bug, runs in cases:
        failed = np.array([linear_experiment(rng, design, bug) for _ in range(repeats(runs))])
        yield str(design.shape[1]), bug, str(len(failed)), *map(percent, failed.T)


def linear_experiment(rng: Generator, design: Floats, bug: str) -> list[bool]:
    """SBC of a conjugate linear model with unit prior and noise sds, at N = 500 and L = 127."""
    n, max_rank = 500, 127
    size, count = design.shape
    training, truths = rng.normal(size=(2, n, count))
    training_data, data = np.array([training, truths]) @ design.T + rng.normal(size=(2, n, size))
    predictor = train([{"y": y} for y in training_data], training)

    used = {"the prior": 0, "half of the data": size // 2}.get(bug, size)
    covariance = np.linalg.inv(np.eye(count) + design[:used].T @ design[:used])
    means = data[:, :used] @ design[:used] @ covariance
    if bug == "correlation dropped":
        covariance *= np.eye(count)
    noise = rng.normal(size=(n, max_rank, count))
    if "autocorrelation" in bug:
        for step in range(1, max_rank):
            noise[:, step] = 0.2 * noise[:, step - 1] + math.sqrt(1 - 0.2**2) * noise[:, step]
    draws = means[:, None] + noise @ np.linalg.cholesky(covariance).T

    ranks, dependence_ranks = [], []
    for y, points in zip(data, np.concatenate([truths[:, None], draws], axis=1), strict=True):
        distances = np.abs(points - predictor.predict({"y": y}))[:, predictor.useful]
        ranks.append(rank_first_row(rng, np.column_stack([points, distances])))
        scores = [dependence(points.T, pairs)[1] for pairs in (predictor.pairs, None)]
        dependence_ranks.append(rank_first_row(rng, np.vstack(scores).T))
    counts = tallies(np.transpose(ranks), max_rank)
    counts += tallies(np.transpose(dependence_ranks), max_rank // 2)
    return [
        not all(verdict.passed for verdict in judge(judged, LEVEL))
        for judged in (counts[:count], counts[:-2], counts[:-4] + counts[-2:])
    ]


def rank_first_row(rng: Generator, table: Floats) -> Ints:
    return rank_among(table[0], table[1:].T, lambda _: rng.random()).rank


def band_coverage(rng: Generator, repeats: Repeats) -> Rows:
    yield "N", "L", "Coverage of the 99% band"
    for n, max_rank in [(20, 7), (100, 127), (1000, 100), (10_000, 100), (100_000, 1023)]:
        lower, upper = ecdf_band(n, max_rank)
        inside = []
        for _ in range(repeats(100)):
            below = uniform_counts(rng, n, max_rank, 2000).cumsum(axis=1)
            inside.append(((lower <= below) & (below <= upper)).all(axis=1))
        yield f"{n:,}", str(max_rank), with_interval(np.concatenate(inside))


def uniform_counts(rng: Generator, n: int, max_rank: int, count: int) -> Ints:
    return rng.multinomial(n, np.full(max_rank + 1, 1 / (max_rank + 1)), size=count)


def tallies(rows: Iterable[Ints], max_rank: int) -> list[Ints]:
    return [np.bincount(ranks, minlength=max_rank + 1) for ranks in rows]


def ks_distance(counts: Ints) -> Floats:
    gaps: Floats = np.abs((counts - counts.mean(axis=1, keepdims=True)).cumsum(axis=1)).max(axis=1)
    return gaps


def chi_squared_p_value(counts: Ints, bins: int) -> Floats:
    n, values = int(counts[0].sum()), counts.shape[1]
    edges = bin_edges(n, values - 1, bins)
    observed = np.add.reduceat(counts, edges[:-1], axis=1)
    p_values: Floats = stats.chisquare(observed, n * np.diff(edges) / values, axis=1).pvalue
    return p_values


def percent(outcomes: Sequence[bool] | Array) -> str:
    return f"{np.mean(outcomes):.1%}"


def main() -> None:
    studies = {s.__name__: s for s in (false_alarms, power, hidden_bugs, band_coverage, looks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies, help="run one study")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of repeats")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not options.effort > 0:
        parser.error("--effort must be positive")
    for index, (name, study) in enumerate(studies.items()):
        if options.only in (None, name):
            start, rng = time.process_time(), np.random.default_rng([options.seed, index])
            print(f"## {name}\n")
            print_table(study(rng, lambda count: math.ceil(count * options.effort)))
            print(f"\n{time.process_time() - start:.0f} CPU seconds\n")


if __name__ == "__main__":
    main()
