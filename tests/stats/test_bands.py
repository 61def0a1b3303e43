import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._stats import binomial
from sbcflow._stats.bands import ecdf_band, escape_probability


def coverage_by_binomial_steps(n, lower, upper):
    """Follows the ECDF rank by rank, with none of the shortcuts of the code under test."""
    counts, mass = np.array([0]), np.array([1.0])
    for k, (low, high) in enumerate(zip(lower, upper, strict=True)):
        reached = np.arange(low, high + 1)
        steps = stats.binom.pmf(reached[:, None] - counts, n - counts, 1 / (len(lower) - k))
        counts, mass = reached, steps @ mass
    return mass.sum()


@given(st.floats(1e-12, 0.9999), st.integers(1, 10**6), st.floats(1e-4, 1))
def test_quantile_is_the_least_count_that_reaches_the_probability(probability, n, chance):
    (count,) = binomial.quantile(probability, n, np.array([chance]))
    assert stats.binom.cdf(count, n, chance) >= probability * (1 - 1e-9)
    assert stats.binom.cdf(count - 1, n, chance) <= probability * (1 + 1e-9)


@pytest.mark.parametrize(("n", "max_rank"), [(1, 1), (9, 1), (7, 2), (6, 3), (5, 4), (2, 30)])
@pytest.mark.parametrize("gamma", [0.011, 0.13, 0.61])
def test_escape_probability_matches_enumeration(n, max_rank, gamma):
    ranks = np.array(list(itertools.product(range(max_rank + 1), repeat=n)))
    below = (ranks[:, :, None] <= np.arange(max_rank)).sum(axis=1)
    null = stats.binom(n, np.arange(1, max_rank + 1) / (max_rank + 1))
    escaped = (np.minimum(null.cdf(below), null.sf(below - 1)) < gamma / 2).any(axis=1)
    assert escape_probability(n, max_rank, gamma) == pytest.approx(escaped.mean(), abs=1e-13)


@pytest.mark.parametrize(
    ("n", "max_rank", "gamma", "coverage"),
    [
        (100, 100, 0.00423802104290782, 0.950296950719693),
        (1000, 100, 0.000460994843628772, 0.9899028020474377),
        (250, 49, 0.00422172284870008, 0.951302899886293),
    ],
)
def test_coverage_of_the_bands_of_the_r_package(n, max_rank, gamma, coverage):
    assert 1 - escape_probability(n, max_rank, gamma) == pytest.approx(coverage, abs=1e-9)


def test_escape_probability_keeps_its_digits_at_large_n():
    n, gamma = 10**7, 1e-8
    exact = 2 * stats.binom.cdf(stats.binom.ppf(gamma / 2, n, 0.5) - 1, n, 0.5)
    assert escape_probability(n, 1, gamma) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(
    ("n", "max_rank", "coverage"),
    [(1000, 100, 0.99), (1000, 127, 0.95), (10_000, 100, 0.99), (100_000, 6, 0.99)],
)
def test_true_coverage_is_nominal(n, max_rank, coverage):
    true = coverage_by_binomial_steps(n, *ecdf_band(n, max_rank, coverage))
    assert coverage <= true < coverage + 0.0005


@given(st.integers(1, 60), st.integers(1, 20), st.sampled_from([0.5, 0.9, 0.99]))
def test_small_bands_are_ordered_and_never_undercover(n, max_rank, coverage):
    lower, upper = ecdf_band(n, max_rank, coverage)
    assert lower[-1] == upper[-1] == n
    assert (np.diff(lower) >= 0).all() and (np.diff(upper) >= 0).all()
    assert coverage_by_binomial_steps(n, lower, upper) >= coverage - 1e-12


def test_a_cached_band_cannot_be_spoiled():
    with pytest.raises(ValueError, match="read-only"):
        ecdf_band(50, 7)[0][0] = 3


@pytest.mark.parametrize("arguments", [(0, 7), (10, 0), (10, 7, 1.0), (10, 7, 0.0)])
def test_impossible_bands_are_refused(arguments):
    with pytest.raises(ValueError, match=r"needs|must"):
        ecdf_band(*arguments)
