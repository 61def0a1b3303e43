import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._stats.histogram import (
    bin_edges,
    equal_width_histogram,
    histogram_band,
    rank_histogram,
)


@given(st.integers(1, 50_000), st.integers(1, 2000), st.none() | st.integers(1, 3000))
def test_bins_cover_every_rank_with_nearly_equal_widths(n, max_rank, bins):
    edges = bin_edges(n, max_rank, bins)
    widths = np.diff(edges)
    assert (edges[0], edges[-1]) == (0, max_rank + 1)
    assert widths.min() >= 1 and np.ptp(widths) <= 1
    if bins is not None:
        assert len(widths) == min(bins, max_rank + 1)
    elif n >= 20 * (max_rank + 1):
        assert len(widths) == max_rank + 1
    elif n >= 100:
        assert 14 <= n / len(widths) <= 29
    else:
        assert min(5, max_rank + 1) <= len(widths) <= 7


@pytest.mark.parametrize(
    ("n", "max_rank", "bins"), [(10_000, 100, 101), (1000, 100, 50), (1000, 127, 64), (5, 127, 5)]
)
def test_even_bins_are_preferred(n, max_rank, bins):
    assert len(bin_edges(n, max_rank)) == bins + 1


def test_each_bin_gets_the_band_of_its_own_width():
    band = histogram_band(1000, np.array([0, 2, 5, 101]))
    for limit, probability in zip(band, (0.005, 0.5, 0.995), strict=True):
        expected = stats.binom.ppf(probability, 1000, np.array([2, 3, 96]) / 101)
        np.testing.assert_array_equal(limit, expected)


def test_a_single_bin_holds_everything():
    np.testing.assert_array_equal(histogram_band(30, bin_edges(30, 7, bins=1)), [[30]] * 3)


def test_impossible_settings_are_refused():
    with pytest.raises(ValueError, match="at least one bin"):
        bin_edges(100, 7, bins=0)
    with pytest.raises(ValueError, match="between 0 and 1"):
        histogram_band(100, bin_edges(100, 7), coverage=99)


@given(st.integers(1, 300), st.integers(1, 300))
def test_a_wider_bin_is_no_taller(max_rank, bins):
    counts = np.full(max_rank + 1, 10)
    bars = rank_histogram(counts, bin_edges(counts.sum(), max_rank, bins), 0.99)
    assert bars.heights == pytest.approx(bars.expected)
    assert (bars.lower <= bars.expected).all() and (bars.expected <= bars.upper).all()


def test_equal_bins_make_artefacts_of_uniform_ranks():
    bars = equal_width_histogram(np.full(101, 100), None, 0.99)
    assert np.bincount(bars.heights.astype(int) // 100).tolist() == [7, 85, 8]
    assert (bars.expected, bars.edges[0], bars.edges[-1]) == (101, 0, 1)
