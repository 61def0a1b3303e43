import numpy as np
import pytest
from scipy import stats

from sbcflow._errors import InputError

pytestmark = pytest.mark.slow


def model(*lines, arguments="y=None"):
    return f"def make({arguments}):\n" + "".join(f"    {line}\n" for line in lines)


MU, Y = "mu = sample('mu', dist.Normal())", "sample('y', dist.Normal(mu), obs=y)"
FLAT = "mu = sample('mu', dist.ImproperUniform(dist.constraints.real, (), ()))"
DATA = {"y": np.array([0.5, 1, 3])}


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ((MU, "numpyro.factor('pull', 2 * mu)", Y), "ignore the factor 'pull'. Use --truths post"),
        ((FLAT, Y), "'mu' has an improper prior. Use --truths posterior"),
        (("mu = sample('mu', dist.Normal().mask(False))", Y), "'mu' has an improper prior"),
        ((MU, "with handlers.scale(scale=2): " + Y), "'y' is scaled or subsampled. Write"),
        ((MU, "with numpyro.plate('n', 3): " + Y[:-1] + ", obs_mask=y < 2)"), "'y_unobserved' is"),
        ((MU, "sample('y', dist.Normal(), obs=y - mu)"), "'y' is imputed, or depends on param"),
        ((MU, "sample('y', dist.Normal(mu * np.ones((3, 1))), obs=y)"), "counts several times"),
        ((MU, "numpyro.factor('y', -((y - mu) ** 2).sum())"), "no variable is observed"),
        (
            (MU, "sample('y', dist.RightCensoredDistribution(dist.Normal(mu), y > 2), obs=y)"),
            "censor",
        ),
        (("pass",), "no numpyro.sample statement"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(trial, lines, problem):
    with pytest.raises(InputError, match=problem):
        trial("numpyro", model(*lines), DATA, truths="prior")


def test_a_likelihood_without_a_plate_gets_a_draw_for_each_value(trial):
    drawn = trial("numpyro", model(MU, Y), DATA, truths="prior").prior(500)
    noise = drawn["y"] - drawn["mu"][:, None]
    np.testing.assert_allclose(np.cov(noise.T), np.eye(3), atol=0.2)


@pytest.mark.parametrize("arguments", ["x, y", "x, y=None, weights=None"])
def test_an_outcome_without_values_is_found_by_its_argument(trial, arguments):
    text = model(MU, "sample('obs', dist.Normal(mu * x.at[:].get()), obs=y)", arguments=arguments)
    found = trial("numpyro", text, {"x": np.ones(4)})
    assert (found.derivation.truths, list(found.derivation.outcomes)) == ("prior", ["obs"])
    assert found.prior(1)["obs"].shape == (1, 4)
    with pytest.raises(InputError, match="no real values of 'obs'"):
        trial("numpyro", text, {"x": np.ones(4)}, truths="posterior")


def test_masked_outcomes_hold_nothing_that_the_model_cannot_see(trial):
    found = trial(
        "numpyro", model(MU, "with handlers.mask(mask=y < 2): " + Y), DATA, truths="prior"
    )
    assert (found.prior(20)["y"].std(axis=0) > 0).tolist() == [True, True, False]


def test_posterior_sbc_takes_a_flat_prior_and_counts_a_factor_once(trial):
    found = trial("numpyro", model(FLAT, "numpyro.factor('pull', 2 * mu)", Y), DATA)
    assert "Nothing is simulated from the factor 'pull'" in found.derivation.notes[0]
    new, mu = {"y_new": np.array([2.0, 3, 4])}, np.array([0.0, 1, 3])
    densities = found.densities(found.target(new), new, [{"mu": each} for each in mu])
    every = np.append(DATA["y"], new["y_new"])
    np.testing.assert_allclose(
        densities, 2 * mu + stats.norm.logpdf(mu[:, None], every).sum(axis=1)
    )


def test_inside_scan_the_simulator_and_the_density_agree(trial):
    text = "from numpyro.contrib.control_flow import scan\n" + model(
        MU,
        "def step(last, now): return sample('y', dist.Normal(mu * last), obs=now), None",
        "scan(step, 1.0, y)",
    )
    found, lagged = trial("numpyro", text, DATA, truths="prior"), np.array([1, 0.5, 1])
    drawn = found.prior(300)
    assert stats.kstest((drawn["y"] - np.outer(drawn["mu"], lagged)).ravel(), "norm").pvalue > 0.001
    given = {"y": np.array([4.0, 5, 6])}
    expected = stats.norm.logpdf(2) + stats.norm.logpdf(given["y"], 2 * lagged).sum()
    assert found.densities(found.target(given), given, [{"mu": 2.0}]) == pytest.approx([expected])


def test_inside_scan_outcomes_without_values_feed_the_next(trial):
    text = "from numpyro.contrib.control_flow import scan\n" + model(
        MU,
        "def step(last, now): return sample('obs', dist.Normal(mu * last), obs=now), None",
        "scan(step, 1.0, y, length=3)",
    )
    found = trial("numpyro", text, observed=["obs"])
    drawn = found.prior(300)
    noise = drawn["obs"][:, 1:] - drawn["mu"][:, None] * drawn["obs"][:, :-1]
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    given = {"obs": np.array([4.0, 5, 6])}
    expected = stats.norm.logpdf(2) + stats.norm.logpdf(given["obs"], [2, 8, 10]).sum()
    assert found.densities(found.target(given), given, [{"mu": 2.0}]) == pytest.approx([expected])


def test_fixed_data_may_be_used_as_numpys_arrays_or_as_jaxs(trial):
    for use in ("int(x.max())", "x[sample('k', dist.Bernoulli(0.5))]", "x.at[0].get()"):
        text = model(MU, f"sample('y', dist.Normal(mu * {use}), obs=y)", arguments="x, y")
        assert (
            trial("numpyro", text, DATA | {"x": np.arange(2)}, truths="prior").prior(1)["y"].any()
        )


def test_a_simulated_argument_is_followed_wherever_the_model_reads_it(trial):
    text = model(MU, "sample('obs', dist.Normal(mu * y[:-1]), obs=y[1:])")
    found = trial("numpyro", text, simulations=[{"mu": 0.0, "y": np.zeros(3)}])
    expected = stats.norm.logpdf(2) + stats.norm.logpdf([1, 3], [1, 2]).sum()
    assert found.densities(found.target(), DATA, [{"mu": 2.0}]) == pytest.approx([expected])


def test_whole_numbers_without_a_bound_are_refused(trial):
    found = trial("numpyro", model(MU, "sample('k', dist.Poisson(3))", Y), DATA, truths="prior")
    with pytest.raises(InputError, match="cannot sample k"):
        found.fitter(DATA)
