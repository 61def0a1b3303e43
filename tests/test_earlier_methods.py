import numpy as np
import pytest
from scipy import stats

from sbcflow._paper.statistics import cook_gelman_rubin, geweke_z


def test_cook_gelman_rubin_matches_the_sum_over_replications():
    ranks = np.array([0, 0, 3, 4, 9, 9, 7])
    statistic = (stats.norm.ppf((ranks + 0.5) / 10) ** 2).sum()
    result = cook_gelman_rubin(np.bincount(ranks))
    assert (result.statistic, result.degrees_of_freedom) == (pytest.approx(statistic), 7)
    assert result.p_value == pytest.approx(stats.chi2.sf(statistic, 7))
    assert result.z == pytest.approx(stats.norm.isf(result.p_value))


def test_cook_gelman_rubin_is_calibrated_only_with_many_draws(rng):
    z = [cook_gelman_rubin(c).z for c in rng.multinomial(20, np.full(1000, 0.001), size=1000)]
    assert stats.kstest(z, "norm").pvalue > 0.001
    assert cook_gelman_rubin(np.full(8, 1000)).z < -5


def test_cook_gelman_rubin_stays_finite_for_gross_errors():
    narrow, wide = np.zeros((2, 101), dtype=np.int64)
    narrow[0] = wide[50] = 10_000
    assert 40 < cook_gelman_rubin(narrow).z < np.inf
    assert -np.inf < cook_gelman_rubin(wide).z < -40


def test_geweke_z_of_independent_draws_is_welch_t(rng):
    chain, prior = rng.normal(size=40), rng.normal(1, 2, size=70)
    welch = stats.ttest_ind(chain, prior, equal_var=False).statistic
    assert geweke_z(chain, prior, 40) == pytest.approx(welch)


@pytest.mark.parametrize("bias", [0, 0.2])
def test_geweke_z_on_a_conjugate_gibbs_sampler(rng, bias):
    # With theta ~ N(0, 1) and y ~ N(theta, 1), the chain is AR(1) with an ESS of a third.
    chains = rng.normal(size=(1500, 400))
    for step in range(1, len(chains)):
        chains[step] = rng.normal(rng.normal(chains[step - 1]) / 2 + bias, np.sqrt(0.5))
    z = np.array([geweke_z(chain, rng.normal(size=2000), 500) for chain in chains.T])
    assert (z > 3).all() if bias else stats.kstest(z, "norm").pvalue > 0.001


def test_undefined_scores_are_nan_and_empty_input_is_refused():
    assert np.isnan(geweke_z(np.ones(5), np.ones(5), 5))
    assert np.isnan(geweke_z(np.arange(5.0), np.arange(5.0), np.nan))
    with pytest.raises(ValueError, match="at least two"):
        geweke_z(np.ones(1), np.ones(5), 1)
    with pytest.raises(ValueError, match="at least one rank"):
        cook_gelman_rubin(np.zeros(5, dtype=np.int64))
