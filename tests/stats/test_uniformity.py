import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from sbcflow._stats.normal_model import normal_model
from sbcflow._stats.uniformity import ends_p_value, gamma_p_value, gamma_statistic, score_tests

TINY = [(1, 1), (30, 1), (20, 2), (12, 3), (6, 7), (2, 40)]


def every_tally(n, max_rank):
    samples = itertools.combinations_with_replacement(range(max_rank + 1), n)
    tallies = np.array([np.bincount(ranks, minlength=max_rank + 1) for ranks in samples])
    return tallies, stats.multinomial.pmf(tallies, n, np.full(max_rank + 1, 1 / (max_rank + 1)))


@given(st.lists(st.integers(0, 300), min_size=2, max_size=60).filter(any))
def test_gamma_statistic_matches_its_definition(counts):
    below = np.cumsum(counts)[:-1]
    null = stats.binom(sum(counts), np.arange(1, len(counts)) / len(counts))
    expected = 2 * np.minimum(null.cdf(below), null.sf(below - 1)).min()
    assert gamma_statistic(np.array(counts)) == pytest.approx(expected, rel=1e-9, abs=1e-250)


@pytest.mark.parametrize(("n", "max_rank"), TINY)
def test_gamma_p_value_is_just_above_the_enumerated_one(n, max_rank):
    tallies, chances = every_tally(n, max_rank)
    gammas = np.array([gamma_statistic(tally) for tally in tallies])
    for tally, gamma in zip(tallies, gammas, strict=True):
        p_value = gamma_p_value(tally)
        assert p_value >= chances[gammas <= gamma * (1 + 1e-9)].sum() * (1 - 1e-9)
        if gamma < 0.9:
            assert p_value <= chances[gammas <= gamma * 1.091].sum() + 2e-10


@pytest.mark.parametrize(("n", "max_rank"), TINY)
def test_score_and_end_p_values_match_enumeration(n, max_rank):
    tallies, chances = every_tally(n, max_rank)
    cells = np.array([normal_model(max_rank).cells(tally) for tally in tallies])
    for test in score_tests(n, max_rank):
        totals = cells @ test.scores
        for cell_counts, total in zip(cells, totals, strict=True):
            tail = min(chances[totals <= total].sum(), chances[totals >= total].sum())
            exact = min(2 * tail, 1)
            assert exact * (1 - 1e-9) <= test.p_value(cell_counts) <= exact + 3e-10
    ends = tallies[:, 0] + tallies[:, -1]
    for tally, end in zip(tallies, ends, strict=True):
        assert ends_p_value(tally) == pytest.approx(chances[ends >= end].sum())


@pytest.mark.parametrize("n", [1000, 10**5, 10**7])
@pytest.mark.parametrize("z", [1, 3, 5, 7, 12, 25])
def test_location_p_value_holds_far_into_the_tail(n, z):
    # With one draw the test is the sign test.
    low = int(n / 2 - z * np.sqrt(n) / 2)
    exact = 2 * stats.binom.cdf(low, n, 0.5)
    p_value = score_tests(n, 1)[0].p_value(np.array([low, n - low]))
    assert exact <= p_value <= exact * (1.05 if z <= 5 else 200)


@pytest.mark.parametrize("max_rank", [1, 2, 7, 100, 1023, 10_000])
def test_normal_model_is_uniform_without_errors(max_rank):
    model = normal_model(max_rank)
    assert model.starts[1] == 1 and model.starts[-1] == max_rank
    np.testing.assert_allclose(model.chances(0, 1), model.uniform, rtol=1e-6)


def test_normal_model_matches_direct_integration():
    bias, ratio, max_rank = 0.4, 0.7, 100
    truth = np.linspace(-9, 9, 2001)
    given_truth = stats.binom.pmf(np.arange(101)[:, None], max_rank, ndtr((truth - bias) / ratio))
    chances = given_truth @ stats.norm.pdf(truth) * (truth[1] - truth[0])
    model = normal_model(max_rank)
    np.testing.assert_allclose(model.chances(bias, ratio), model.cells(chances), rtol=1e-6)
    fit = model.fit(model.cells(np.rint(chances * 1e8).astype(int)), bias=True, ratio=True)
    assert (fit.bias, fit.ratio) == pytest.approx((bias, ratio), abs=1e-3)
