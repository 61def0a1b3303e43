import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._stats import conditional
from sbcflow._stats.sensitivity import detectable_errors
from sbcflow._stats.verdict import fails, single_level


def counts(rng, truths, density, step, centre=None):
    uniforms = rng.random((len(truths), 3))
    places, offsets = conditional.grid(uniforms[:, :2])
    densities = density(truths[:, None] + step * offsets)
    ranks, means, sds = conditional.conditional_ranks(densities, places, uniforms[:, 2])
    if centre is not None:
        middles = truths + step * means * (offsets[:, 1] - offsets[:, 0])
        ranks = conditional.outwards(ranks, middles - centre)
    return np.bincount(ranks, minlength=conditional.MAX_RANK + 1), sds


@pytest.mark.parametrize("step", [1e-3, 0.6, 50])
@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.gamma(0.7), stats.dgamma(9)])
@pytest.mark.parametrize("centre", [None, 0.3])
def test_ranks_are_uniform_whatever_the_step(law, step, centre):
    rng = np.random.default_rng(1)
    tally, _ = counts(rng, law.rvs(50_000, random_state=rng), law.logpdf, step, centre)
    assert not fails([tally], 1e-3)


@pytest.mark.parametrize("law", [stats.norm(0.3), stats.norm(0, 0.8), stats.norm(0, 1.3)])
def test_another_density_fails(law):
    rng = np.random.default_rng(1)
    assert fails([counts(rng, rng.normal(size=1000), law.logpdf, 0.6)[0]], 1e-3)


def test_only_outward_ranks_see_a_priors_width_under_strong_data():
    rng = np.random.default_rng(1)
    truths = rng.normal(size=3000)
    y = rng.normal(truths, 0.15)[:, None]

    def density(x):
        return stats.norm.logpdf(x, 0, 0.7) + stats.norm.logpdf(y, x, 0.15)

    failed = [fails([counts(rng, truths, density, 0.09, centre)[0]], 1e-3) for centre in (None, 0)]
    assert failed == [False, True]


@pytest.mark.parametrize("step", [0.25, 0.6, 2])
def test_a_shift_that_is_said_to_be_seen_is_seen_nine_times_in_ten(step):
    rng = np.random.default_rng(1)
    _, sds = counts(rng, rng.normal(size=10_000), stats.norm.logpdf, step)
    worth = int(400 * conditional.informative_share(sds))
    shift, _ = detectable_errors(worth, conditional.MAX_RANK, single_level(0.01, 1))
    runs = (counts(rng, rng.normal(shift, size=400), stats.norm.logpdf, step) for _ in range(200))
    assert np.mean([fails([tally], 0.01) for tally, _ in runs]) > 0.86


@given(st.floats(-30, 30), st.floats(0.01, 1))
def test_the_step_follows_the_conditional_sd(log_scale, narrower):
    rng, scale = np.random.default_rng(0), 10**log_scale
    truths, slopes = rng.normal(0, scale, (2000, 1)), rng.normal(0, 1 / narrower / scale, (2000, 1))
    assert conditional.steps(truths, slopes) / scale == pytest.approx(0.6 * narrower, rel=0.1)


@pytest.mark.parametrize("slope", [0, np.nan, np.inf])
def test_a_step_is_found_without_any_slope(slope):
    assert conditional.steps(np.ones((9, 1)), np.full((9, 1), slope)) == 0.6


def test_a_joint_direction_follows_the_ridge():
    covariance = np.array([[1, -9.5], [-9.5, 100]])
    slopes = np.random.default_rng(0).multivariate_normal([0, 0], np.linalg.inv(covariance), 5000)
    directions, widths = conditional.joint_directions(slopes)
    np.testing.assert_allclose(directions, [[1, -9.5], [-0.095, 1]], rtol=0.05)
    np.testing.assert_allclose(widths, (1 - 0.95**2) ** -0.5, rtol=0.05)


def test_joint_directions_survive_slopes_that_say_nothing():
    slopes = np.random.default_rng(0).normal(size=(60, 5))
    slopes[:, 1], slopes[:, 2], slopes[:, 3], slopes[0] = 0, slopes[:, 0], 1, np.nan
    assert np.isfinite(conditional.joint_directions(slopes)[0]).all()
