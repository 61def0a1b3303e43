import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._stats.coverage import central_coverage


@given(st.integers(1, 300), st.floats(0.01, 0.99))
def test_uniform_ranks_cover_exactly(draws, probability):
    assert central_coverage(np.full(draws + 1, 7), probability) == pytest.approx(probability)


@pytest.mark.parametrize("probability", [0.5, 0.9])
def test_a_normal_of_half_the_width_covers_what_it_should(probability):
    rng = np.random.default_rng(0)
    ranks = rng.binomial(999, stats.norm.cdf(rng.normal(size=100_000), scale=0.5))
    exact = 2 * stats.norm.cdf(stats.norm.ppf((1 + probability) / 2) / 2) - 1
    assert central_coverage(np.bincount(ranks), probability) == pytest.approx(exact, abs=0.005)
