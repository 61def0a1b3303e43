import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from sbcflow._stats.ranks import rank_among


def ranks(truth, draws, seed=0):
    rng = np.random.default_rng(seed)
    return rank_among(np.array(truth, float), np.array(draws, float), lambda _: rng.random())


def test_counts_the_draws_below_the_truth():
    assert ranks([2.5, -1, 9, np.inf], [[1, 2, 3]] * 4).rank.tolist() == [2, 0, 3, 3]


def test_ties_of_a_discrete_quantity_leave_the_ranks_uniform():
    values = np.random.default_rng(1).poisson(0.7, (20_000, 8))
    assert chisquare(np.bincount(ranks(values[:, 0], values[:, 1:]).rank)).pvalue > 0.01


def test_a_wrong_discrete_posterior_still_shows():
    rng = np.random.default_rng(2)
    found = ranks(rng.poisson(0.7, 2000), rng.poisson(1.0, (2000, 7))).rank
    assert chisquare(np.bincount(found)).pvalue < 1e-6


def test_nan_in_the_truth_or_a_draw_is_not_ranked():
    found = ranks([np.nan, 0, 0], [[1, 2], [np.nan, 2], [1, 2]])
    assert found.valid.tolist() == [False, False, True]


@given(st.integers(-3, 3), st.lists(st.integers(-3, 3), min_size=1), st.integers(0, 99))
def test_rank_lies_within_the_ties(truth, draws, seed):
    rank = ranks([truth], [draws], seed).rank[0]
    assert sum(d < truth for d in draws) <= rank <= sum(d <= truth for d in draws)
