import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._stats.extent import bulk

SANE = np.random.default_rng(0).normal(size=150)


@given(
    st.lists(st.floats(min_value=1e3) | st.floats(max_value=-1e3) | st.just(np.nan), max_size=70)
)
def test_wild_values_leave_the_range_alone(wild):
    assert bulk(np.append(SANE, wild)) == (SANE.min(), SANE.max())


def test_samples_that_lie_apart_are_both_shown():
    assert bulk(SANE, SANE + 141) == (SANE.min(), SANE.max() + 141)


@pytest.mark.parametrize(
    ("values", "shown"),
    [([0] * 20 + [1, 2, 1e134], (0, 2)), ([3, 3], (3, 3)), ([np.inf], (0, 0)), ([], (0, 0))],
)
def test_values_that_are_mostly_equal(values, shown):
    assert bulk(np.array(values, float)) == shown
