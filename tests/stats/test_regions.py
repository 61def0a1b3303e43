import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from sbcflow._stats.regions import (
    BINS,
    Covariate,
    _cell_scores,
    _upper_tail,
    find_pattern,
    rank_scores,
)
from sbcflow._stats.verdict import fails, judge

L = 100


def ranks_of(rng, n, bias=0, ratio=1):
    return rng.binomial(L, ndtr((rng.normal(size=n) - bias) / ratio))


def judged(ranks, *covariates):
    pattern = find_pattern(ranks, L, covariates)
    counts = [np.bincount(ranks, minlength=L + 1)]
    (verdict,) = judge(counts, patterns=[pattern])
    assert fails(counts, 0.01, [pattern]) is not verdict.passed
    return verdict


def around(rng, x):
    """x, a prediction that follows it, and a summary that has nothing to do with it."""
    return (
        Covariate.of("z", "summary", rng.normal(size=len(x))),
        Covariate.of("x", "summary", x),
        Covariate.of("predicted(mu)", "prediction", 3 * x),
    )


@pytest.mark.parametrize(("n", "max_rank"), [(20, 1), (20, 100), (60, 7), (400, 100)])
def test_uniform_ranks_raise_no_more_alarms_than_the_level(rng, n, max_rank):
    covariates = [
        *around(rng, rng.normal(size=n)),
        Covariate.of("k", "summary", rng.poisson(0.3, n)),
    ]
    each = (rng.integers(0, max_rank + 1, n) for _ in range(1000))
    p_values = np.array([find_pattern(ranks, max_rank, covariates).p_value for ranks in each])
    assert np.mean(p_values <= 0.05) <= 0.06


@pytest.mark.parametrize("score", [0, 1])
def test_the_tail_is_that_of_simulated_ranks_also_for_a_small_region(rng, score):
    sizes, weights = np.array([6.0, 54]), np.array([0.9, -0.1]) / 5.4**0.5
    scores = rank_scores(rng.integers(0, L + 1, 60 * 200_000), L)[score].reshape(-1, 60)
    sums = -scores @ np.repeat(weights, [6, 54])
    for tail in (0.01, 0.001):
        found = _upper_tail(np.quantile(sums, 1 - tail), -weights, sizes, _cell_scores(L)[score], L)
        assert found == pytest.approx(tail, rel=0.25)


@pytest.mark.parametrize(
    ("pull", "shape"),
    [
        (0.25, "too_close_to_prior"),
        (1, "too_close_to_prior"),
        (9, "too_close_to_prior"),
        (-0.25, "too_far_from_prior"),
    ],
)
def test_a_bias_that_follows_the_prediction_is_named_however_it_bends_the_histogram(
    rng, pull, shape
):
    x = rng.normal(size=1000)
    verdict = judged(ranks_of(rng, 1000, -pull * x), *around(rng, x))
    assert verdict.shape == shape and "narrow" not in verdict.diagnosis
    assert f"too {'high' if pull > 0 else 'low'} where x is small" in verdict.diagnosis
    if pull < 9:
        # The mean of a normal's outer quarter is 1.27.
        assert verdict.size == pytest.approx(1.27 * abs(pull), rel=0.3)


def test_an_error_in_one_region_is_placed_there(rng):
    x = rng.normal(size=2000)
    narrow = judged(ranks_of(rng, 2000, ratio=np.where(x > 0.67, 0.6, 1)), *around(rng, x)[:2])
    assert "too narrow where x is large (over 0.6" in narrow.diagnosis
    assert "No such error shows where x is small" in narrow.diagnosis
    high = judged(ranks_of(rng, 2000, bias=0.8 * (x < -1.15)), *around(rng, x))
    assert "sd too high where x is small (-1." in high.diagnosis and "prior" not in high.diagnosis


@pytest.mark.parametrize("error", [{"bias": 1}, {"ratio": 0.4}, {"ratio": 2}])
def test_an_error_that_is_everywhere_names_no_region(rng, error):
    x = rng.normal(size=1000)
    verdicts = [judged(ranks_of(rng, 1000, **error), *around(rng, x)) for _ in range(60)]
    assert sum(each.has_pattern for each in verdicts) <= 1


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9])
def test_noise_in_the_draws_mean_is_no_pull(rng, correlation):
    """The data say nothing here, so that mean is all noise."""
    draws = rng.normal(size=(L, 5000))
    for step in range(1, L):
        draws[step] = correlation * draws[step - 1] + (1 - correlation**2) ** 0.5 * draws[step]
    ranks = (draws < rng.normal(size=5000)).sum(axis=0)
    assert find_pattern(ranks, L, [Covariate.of("", "estimate", draws.mean(axis=0))]).p_value > 0.5


@given(
    st.lists(st.floats() | st.sampled_from([0.0, 1.0]), min_size=20, max_size=60), st.integers(1, 9)
)
def test_any_values_give_ordered_bins_and_a_diagnosis(values, max_rank):
    covariate = Covariate.of("x", "summary", np.array(values))
    known = np.isfinite(values)
    assert (covariate.bins[~known] == BINS).all() and (covariate.bins[known] < BINS).all()
    assert (np.diff(covariate.bins[known][np.argsort(covariate.values[known])]) >= 0).all()
    ranks = np.where(covariate.bins > 3, max_rank, 0)
    pattern = find_pattern(ranks, max_rank, [covariate])
    (verdict,) = judge([np.bincount(ranks, minlength=max_rank + 1)], patterns=[pattern])
    assert 0 <= verdict.p_value <= 1 and "nan" not in verdict.diagnosis
