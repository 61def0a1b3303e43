import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from scipy.special import expit, ndtr

from sbcflow._engines.spatial import EmbeddedInla, RInla
from sbcflow._engines.spatial.inla.field import field_of
from sbcflow._engines.spatial.inla.households import by_laplace, by_quadrature
from sbcflow._engines.spatial.inla.laplace import laplace
from sbcflow._engines.spatial.inla.likelihood import Counts, Likelihood
from sbcflow._engines.spatial.priors import Normal
from sbcflow._engines.spatial.simulate import simulate_survey
from sbcflow._engines.spatial.survey import survey_of
from sbcflow._errors import InputError
from sbcflow._protocol import FitError, MissingData


def fit(data, draws=100, seed=1, **options):
    return EmbeddedInla().fitter(None, "inla", options, False).fit(data, draws, seed)


def metropolis(data, beta0_sd, range_limit, tau_from_uniform, chains=200, steps=2000):
    """Exact posterior draws, (quantities, steps, chains); shares only the mesh with the engine.

    All unknowns are functions of standard normals, whose law the proposals leave unchanged.
    """
    survey, rng = survey_of(data), np.random.default_rng(1)
    values, vectors = linalg.eigh(survey.spde.stiffness.toarray(), np.diag(survey.spde.mass))
    tallies = np.array([np.bincount(y, minlength=5) for y in data["y"].reshape(8, 6)])
    z, weights = np.polynomial.hermite_e.hermegauss(12)

    def evaluate(normals):
        beta0, uniforms = -2.5 + beta0_sd * normals[0], ndtr(normals[1:4])
        range_ = range_limit * np.log(0.1) / np.log(uniforms[0])
        sigma, tau = -np.log10(uniforms[1]), tau_from_uniform(uniforms[2])
        kappa2 = 8 / range_**2
        scales = sigma * np.sqrt(4 * np.pi * kappa2) / (kappa2 + np.abs(values)[:, None])
        logits = beta0 + vectors @ (scales * normals[4:])
        noisy = (survey.at_clusters @ logits)[..., None] + tau[:, None] * z
        odds = np.exp(np.clip(noisy, -30, 30))
        chance, density = 1 / np.square(np.square(1 + odds)), 0
        for households in tallies.T:
            density += households @ np.log(chance @ weights)
            chance *= odds
        regional = expit(survey.at_regions @ logits)
        prevalence = regional[:5].mean(axis=0), regional[5:].mean(axis=0)
        return density, np.array([beta0, range_, sigma, tau, *prevalence])

    state = rng.standard_normal((29, chains))
    density, quantities = evaluate(state)
    path = []
    for _ in range(steps):
        fresh = rng.random(state.shape) * (rng.random(state.shape) < 0.2)
        proposal = np.sqrt(1 - fresh**2) * state + fresh * rng.standard_normal(state.shape)
        new_density, new_quantities = evaluate(proposal)
        accept = np.log(rng.random(chains)) < new_density - density
        state, density = np.where(accept, proposal, state), np.where(accept, new_density, density)
        quantities = np.where(accept, new_quantities, quantities)
        path.append(quantities)
    return np.array(path[steps // 3 :]).transpose(1, 0, 2)


# Long ranges and a tight beta0, so that the field's constant part has work to do.
OTHER_PRIORS = {
    "beta0": {"sd": 0.5},
    "range": {"below": 1},
    "tau": {"precision_shape": 1, "precision_rate": 0.05},
}


@pytest.mark.parametrize(
    ("priors", "for_metropolis"),
    [
        ({}, (1.5, 0.1, lambda u: -np.log10(u))),
        (OTHER_PRIORS, (0.5, 1, lambda u: np.sqrt(-0.05 / np.log(u)))),
    ],
)
def test_posterior_matches_long_mcmc(tiny_data, priors, for_metropolis):
    exact = metropolis(tiny_data, *for_metropolis)
    values = fit(tiny_data, 8000, households="quadrature", priors=priors).values
    drawn = np.vstack([values[name] for name in ("beta0", "range", "sigma", "tau")])
    drawn = np.vstack([drawn, values["prevalence"][0].T])
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    # Only joint draws get the product of range and sigma right.
    pairs = [*zip(exact, drawn, strict=True), (exact[1] * exact[2], drawn[1] * drawn[2])]
    for chains, draws in pairs:
        below = (chains[..., None] < np.quantile(draws, levels)).mean(axis=0)
        error = np.sqrt(below.var(axis=0) / len(below) + levels * (1 - levels) / len(draws))
        assert error.max() < 0.02
        # The 0.01 is for the Laplace approximation of the field.
        assert (np.abs(below.mean(axis=0) - levels) < 4 * error + 0.01).all()


def test_eliminating_households_equals_laplace_on_the_whole_latent_field(tiny_data):
    survey, y = survey_of(tiny_data), tiny_data["y"]
    field, spread, taus = field_of(survey), 0.6, np.array([0.4, 0.6, 0.8])
    shape = field.shape(2)
    counts = Counts(survey.household_cluster, survey.household_size, y, 8, by_laplace)
    start = np.zeros((field.size, 3))
    found = laplace(field, shape, spread, Normal(-2.5, 1.5), Likelihood(counts, taus), start)

    design = np.hstack([field.predictor.toarray()[survey.household_cluster], np.eye(48)])
    of_field = (np.tril(shape.precision) + np.tril(shape.precision, -1).T) / spread**2
    mean = -2.5 * (np.arange(design.shape[1]) == field.size - 1)
    for column, tau in enumerate(taus):
        prior, mode = linalg.block_diag(of_field, 1.5**-2, np.eye(48) / tau**2), mean.copy()
        for _ in range(30):
            p = expit(design @ mode)
            covariance = linalg.inv(prior + design.T * (4 * p * (1 - p)) @ design)
            mode += covariance @ (design.T @ (y - 4 * p) - prior @ (mode - mean))
        evidence = (
            y @ np.log(p) + (4 - y) @ np.log1p(-p) - (mode - mean) @ prior @ (mode - mean) / 2
        )
        evidence += np.linalg.slogdet(prior @ covariance)[1] / 2
        third = -4 * p * (1 - p) * (1 - 2 * p)
        shift = covariance @ design.T @ (third * (design @ covariance @ design.T).diagonal()) / 2
        first_order = found.log_evidence[column] - found.correction[column]
        assert first_order == pytest.approx(evidence, abs=0.02)
        np.testing.assert_allclose(found.mode[:, column], mode[: field.size], atol=0.005)
        factor = field.posterior_factor(shape, spread, 1.5**2, found.curvature[:, column])
        linear = field.predictor_t @ found.slope[:, column] + (prior @ mean)[: field.size]
        corrected = linalg.cho_solve((factor, True), linear)
        np.testing.assert_allclose(corrected, (mode + shift)[: field.size], atol=0.01)


@given(st.integers(1, 12), st.floats(0, 1), st.floats(-6, 6), st.floats(0.01, 3))
def test_household_quadrature_matches_adaptive_integration(size, share, mean, tau):
    y = round(share * size)

    def integrand(z):
        return (
            expit(mean + tau * z) ** y * expit(-mean - tau * z) ** (size - y) * np.exp(-z * z / 2)
        )

    exact = integrate.quad(integrand, -15, 15, epsabs=0, points=[-3, 0, 3])[0] / np.sqrt(2 * np.pi)
    table, _ = by_quadrature(np.array([size]), np.array([y]), np.array([mean]), tau)
    assert table[0, 0] == pytest.approx(np.log(exact), abs=0.01)


def test_ranks_are_uniform_with_quadrature(tiny):
    ranks = []
    for seed in range(60):
        truth = simulate_survey(np.random.default_rng(seed), tiny)
        values = fit(tiny | {"y": truth["y"]}, 49, seed + 60, households="quadrature").values
        ranks.append(np.hstack([(draws[0] < truth[k]).sum(axis=0) for k, draws in values.items()]))
    uniform = (np.array(ranks) + np.random.default_rng(1).random(np.shape(ranks))) / 50
    assert stats.kstest(uniform, "uniform").pvalue.min() > 0.001


def test_draws_are_seeded_and_continuous(tiny_data):
    first, again, other = (fit(tiny_data, 50, seed).values for seed in (2**32 - 1, 2**32 - 1, 0))
    np.testing.assert_equal(first, again)
    assert first["prevalence"].shape == (1, 50, 2)
    for name in ("beta0", "range", "sigma", "tau"):
        assert len(np.union1d(first[name], other[name])) == 100


@pytest.mark.parametrize("households", ["laplace", "quadrature"])
@pytest.mark.parametrize("everyone", [False, True])
def test_one_outcome_gives_a_flagged_fit(synthetic, households, everyone):
    result = fit(synthetic | {"y": everyone * synthetic["household_size"]}, households=households)
    assert result.flags == ["one_outcome"]
    assert np.abs(np.median(result.values["prevalence"]) - everyone) < 0.002


def test_a_dozen_positives_under_vague_priors_give_a_fit(synthetic, script_priors):
    y = (np.arange(2913) % 250 == 0).astype(int)
    prevalence = fit(synthetic | {"y": y}, priors=script_priors).values["prevalence"]
    assert np.median(prevalence) == pytest.approx(12 / synthetic["household_size"].sum(), rel=0.5)


def test_no_positives_under_a_vague_prior_is_a_recorded_failure(synthetic, script_priors):
    with pytest.raises(FitError, match="too vague"):
        fit(synthetic | {"y": np.zeros(2913)}, priors=script_priors)


@pytest.mark.parametrize(
    "priors",
    [{"range": {"below": 1e-4}}, {"sigma": {"above": 1e-3}, "tau": {"above": 1e-3}}],
)
def test_priors_that_switch_the_field_off_come_back_as_the_posterior(tiny_data, priors):
    sigma = fit(tiny_data, 1000, priors=priors).values["sigma"][0]
    prior = stats.expon(scale=priors.get("sigma", {"above": 1})["above"] / np.log(10))
    assert stats.kstest(sigma, prior.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("engine", "options", "message"),
    [
        (EmbeddedInla, {"priors": {"tua": {}}}, r"options\.priors.*Did you mean 'tau'"),
        (EmbeddedInla, {"mode": "classic"}, "engine: r-inla"),
        (RInla, {"households": "laplace"}, "engine: embedded"),
    ],
)
def test_bad_options_are_refused_before_any_fit(engine, options, message):
    with pytest.raises(InputError, match=message):
        engine().fitter(None, "inla", options, False)


def test_bad_counts_are_refused(tiny):
    with pytest.raises(MissingData):
        fit(tiny)
    with pytest.raises(InputError, match="48 households"):
        fit(tiny | {"y": np.zeros(3)})
    for wrong in (5, -1, 0.5, np.nan):
        with pytest.raises(InputError, match=r"y\[1\] is"):
            fit(tiny | {"y": np.full(48, wrong)})
