import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit, k1

from sbcflow._engines.spatial.survey import survey_of
from sbcflow._errors import InputError

simulate = runpy.run_path(Path(__file__).parents[2] / "models/spatial/simulate.py")["simulate"]


@pytest.mark.parametrize(("range_", "tolerance"), [(1.5, 0.2), (3, 0.08), (5, 0.06)])
def test_field_is_matern_within_the_error_of_the_mesh(synthetic, range_, tolerance):
    spde = survey_of(synthetic).spde
    vertices = np.unique(synthetic["cluster_corners"])
    covariance = spde.varying_covariance(range_, vertices) + spde.constant_variance(range_)
    sd = np.sqrt(covariance.diagonal())
    scaled = 8**0.5 / range_ * cdist(*[synthetic["mesh_xy"][vertices]] * 2) + 1e-12
    assert np.abs(sd**2 - 1).max() < tolerance
    assert np.abs(covariance / np.outer(sd, sd) - scaled * k1(scaled)).max() < tolerance


@pytest.mark.parametrize("range_", [0.1, 1, 30])
def test_draws_have_the_covariance_of_the_spde(tiny, range_):
    spde, sigma, kappa2 = survey_of(tiny).spde, 0.7, 8 / range_**2
    operator = kappa2 * np.diag(spde.mass) + spde.stiffness.toarray()
    precision = operator / spde.mass @ operator / (4 * np.pi * kappa2 * sigma**2)
    parts = spde.varying_covariance(range_, np.arange(25)) + spde.constant_variance(range_)
    np.testing.assert_allclose(sigma**2 * parts @ precision, np.eye(25), atol=1e-6)
    rng = np.random.default_rng(1)
    fields = np.array([spde.draw(range_, sigma, rng) for _ in range(500)])
    whitened = fields @ np.linalg.cholesky(precision)
    assert np.abs(whitened.T @ whitened / 500 - np.eye(25)).max() < 5 * np.sqrt(2 / 500)


@pytest.fixture(scope="module")
def simulations(tiny):
    rng = np.random.default_rng(1)
    runs = [simulate(rng, tiny) for _ in range(2000)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def test_parameters_follow_the_stated_priors(simulations):
    for event in (simulations["range"] < 0.1, simulations["sigma"] > 1, simulations["tau"] > 1):
        assert stats.binomtest(event.sum(), len(event), 0.1).pvalue > 0.001
    assert stats.kstest(simulations["beta0"], stats.norm(-2.5, 1.5).cdf).pvalue > 0.001


def test_counts_and_prevalence_follow_from_the_field(tiny, simulations):
    def logits(kind):
        field = simulations["field"][:, tiny[f"{kind}_corners"]]
        return simulations["beta0"][:, None] + (field * tiny[f"{kind}_weights"]).sum(axis=2)

    regional = expit(logits("region"))
    np.testing.assert_allclose(simulations["prevalence"][:, 1], regional[:, 5:].mean(axis=1))
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    p = expit(logits("cluster")[..., None] + simulations["tau"][:, None, None] * z)
    y, weights = simulations["y"].reshape(-1, 8, 6), weights / weights.sum()
    # The second factorial moment tells household noise from none.
    for seen, expected in ((y, 4 * p @ weights), (y * (y - 1), 12 * p**2 @ weights)):
        assert stats.ttest_1samp((seen.mean(axis=2) - expected).ravel(), 0).pvalue > 0.001


def test_data_without_a_design_is_explained(paper_priors):
    with pytest.raises(InputError, match="`design`"):
        simulate(np.random.default_rng(1), paper_priors)
