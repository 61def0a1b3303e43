import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._stats.dependence import Pairs, correlated_pairs, dependence_scores
from sbcflow._stats.verdict import judge


def normal_sampler(count, first=0, second=1, correlation=0.0):
    matrix = np.eye(count)
    matrix[first, second] = matrix[second, first] = correlation
    root = np.linalg.cholesky(matrix)
    return lambda rng, n: rng.normal(size=(n, count)) @ root.T


def verdicts(rng, truth, posterior, n=500, max_rank=127, pairs=None):
    counts = np.zeros((2, max_rank + 1), dtype=np.int64)
    for _ in range(n):
        points = np.vstack([truth(rng, 1), posterior(rng, max_rank)])
        for tally, score in zip(counts, dependence_scores(points, pairs).values(), strict=True):
            tally[(score < score[0]).sum() + rng.integers((score == score[0]).sum())] += 1
    return judge(list(counts))


@given(
    st.integers(2, 70), st.integers(2, 90), st.sampled_from([1, 2, 5, 10**9]), st.integers(0, 999)
)
def test_scores_follow_their_rows_to_the_last_bit(rows, count, distinct, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(distinct, size=(rows, count)).astype(float)
    points[:, rng.integers(count)] = rng.choice([3.0, np.inf])
    points[rng.integers(rows), rng.integers(count)] = np.nan
    points[0] = points[-1]
    order = rng.permutation(rows)
    for pairs in (None, Pairs(np.array([0]), np.array([count - 1]), np.array([-0.7]))):
        shuffled = dependence_scores(points[order], pairs)
        for name, score in dependence_scores(points, pairs).items():
            assert np.isfinite(score).all() and score[0] == score[-1]
            np.testing.assert_array_equal(shuffled[name], score[order])


def test_two_columns_with_ties_match_the_textbook_formulas(rng):
    points = rng.poisson(3, size=(50, 1)) + rng.poisson(2, size=(50, 2))
    z = stats.zscore(stats.norm.ppf((stats.rankdata(points, axis=0) - 0.5) / 50))
    scores = dependence_scores(np.exp(points))
    np.testing.assert_allclose(scores["dependence"], 2 * z[:, 0] * z[:, 1], atol=1e-9)
    others = z[1:].T @ z[1:] + 0.5 * np.eye(2)
    assert scores["distance"][0] == pytest.approx(z[0] @ np.linalg.solve(others, z[0]))


def test_one_quantity_has_no_dependence(rng):
    assert dependence_scores(rng.normal(size=(20, 1))) == {}


@pytest.mark.parametrize(
    "sampler",
    [
        normal_sampler(2, correlation=0.8),
        lambda rng, n: rng.binomial(1, 0.3, size=(n, 3)) * np.array([1.0, 1.0, 0.0]),
        lambda rng, n: rng.standard_cauchy(size=(n, 1)) * rng.normal(size=(n, 60)),
    ],
    ids=["correlated", "discrete", "more_quantities_than_draws"],
)
def test_a_right_posterior_passes(rng, sampler):
    assert all(verdict.passed for verdict in verdicts(rng, sampler, sampler, 2000, 15))


@pytest.mark.parametrize(
    ("count", "true", "computed"),
    [(2, 0.8, 0), (2, -0.8, 0), (2, 0, 0.8), (2, 0.95, 0.99), (18, 0, -0.8)],
)
def test_a_wrong_correlation_fails(rng, count, true, computed):
    truth, posterior = (normal_sampler(count, 0, count - 1, rho) for rho in (true, computed))
    assert not all(verdict.passed for verdict in verdicts(rng, truth, posterior))


def test_expected_pairs_expose_one_dropped_correlation_among_many(rng):
    truth = normal_sampler(40, 7, 31, -0.8)
    pairs = correlated_pairs(truth(rng, 100))
    assert (pairs.first.tolist(), pairs.second.tolist()) == ([7], [31])
    assert pairs.correlation[0] == pytest.approx(-0.8, abs=0.12)
    assert not verdicts(rng, truth, normal_sampler(40), pairs=pairs)[0].passed
    assert verdicts(rng, truth, truth, pairs=pairs)[0].passed


def test_a_shared_scale_is_not_taken_for_correlation(rng):
    sample = np.exp(rng.normal(size=(500, 1))) * rng.normal(size=(500, 30))
    assert len(correlated_pairs(sample).first) == 0
