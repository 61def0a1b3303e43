"""What the workflow relies on, from every library and each of its algorithms."""

import numpy as np
import pytest
from scipy import stats

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._protocol import MissingData, RuledOut
from sbcflow._stats.sampler import sampler_diagnostics

pytestmark = pytest.mark.slow

# Each cell of B is N(y / 2, 1/2), and log(s) is N(1, 0.3^2).
MODELS = {
    "pymc": """
        def make(y):
            with pm.Model() as model:
                B = pm.Normal("B", shape=(2, 3), initval=np.ones((2, 3)))
                s = pm.LogNormal("s", 1, 0.3)
                pm.Deterministic("twice", 2 * s)
                pm.Normal("obs", B, 1, observed=y)
            return model
    """,
    "numpyro": """
        def make(y):
            B = sample("B", dist.Normal().expand([2, 3]))
            numpyro.deterministic("twice", 2 * sample("s", dist.LogNormal(1, 0.3)))
            sample("obs", dist.Normal(B, 1), obs=y)
    """,
}
DISCRETE = {
    "pymc": """
        def make(y):
            with pm.Model() as model:
                k, mu = pm.Bernoulli("k", 0.3), pm.Normal("mu")
                pm.Normal("y", mu + 2 * k, 1, observed=y)
            return model
    """,
    "numpyro": """
        def make(y):
            k, mu = sample("k", dist.Bernoulli(0.3)), sample("mu", dist.Normal())
            sample("y", dist.Normal(mu + 2 * k, 1), obs=y)
    """,
}
Y = np.array([[2.0, 4, 6], [-8, -10, -12]])
REAL = {"y": np.ones((2, 3))}
TRUTHS = [{"B": np.arange(6.0).reshape(2, 3) * step, "s": 1 + step} for step in (0.5, 1, 2)]
each_library = pytest.mark.parametrize("library", MODELS)


def exact(truth, *data_sets):
    """On the unconstrained scale."""
    terms = [stats.norm.logpdf(truth["B"], each).sum() for each in (0, *data_sets)]
    return sum(terms) + stats.norm.logpdf(np.log(truth["s"]), 1, 0.3)


@pytest.mark.parametrize(
    ("library", "algorithm"), [("pymc", "nuts"), ("pymc", "pymc"), ("numpyro", "nuts")]
)
def test_one_compilation_fits_any_data_at_any_length(trial, library, algorithm):
    model = trial(library, MODELS[library], REAL, truths="prior")
    fitter = model.fitter({"obs": -Y}, algorithm, chains=2, iter_warmup=300)
    data = REAL | {"obs": Y}
    output, other, shorter = (fitter.fit(data, *each) for each in ((1200, 1), (30, 2), (30, 1)))
    B, s = output.values["B"], output.values["s"]
    assert B.shape == (2, 1200, 2, 3)
    np.testing.assert_allclose(B.mean(axis=(0, 1)), Y / 2, atol=0.1)
    np.testing.assert_allclose(B.std(axis=(0, 1)), np.sqrt(0.5), rtol=0.1)
    assert (np.log(s).mean(), np.log(s).std()) == pytest.approx((1, 0.3), abs=0.03)
    np.testing.assert_allclose(output.values["twice"], 2 * s)
    np.testing.assert_array_equal(shorter.values["s"], s[:, :30])
    assert not np.isin(other.values["s"], s).any() and s[0, -1] != s[1, -1]
    points = [{"B": B[1, i], "s": s[1, i]} for i in (0, 1, 1100)]
    expected = [exact(point, Y) for point in points]
    np.testing.assert_allclose(output.log_density[1, [0, 1, 1100]], expected)
    np.testing.assert_allclose(fitter.log_density(data, points, 1), expected)
    assert fitter.log_density(data, [{"B": Y, "s": -1}], 1) == [-np.inf]
    assert (
        sampler_diagnostics(output.statistics)["divergences"] == 0
        and sampler_diagnostics(output.statistics)["ebfmi"] > 0.3
    )
    assert ("nutpie" in fitter.title) == ((library, algorithm) == ("pymc", "nuts"))
    with pytest.raises(MissingData):
        fitter.fit(REAL, 1, 1)


@each_library
def test_the_prior_is_drawn_from_and_follows_the_seed(trial, library):
    model = trial(library, MODELS[library], REAL, truths="prior")
    drawn = model.prior(500)
    assert set(drawn) == {"B", "s", "twice", "obs"}
    standard = [drawn["B"], drawn["obs"] - drawn["B"], (np.log(drawn["s"]) - 1) / 0.3]
    assert min(stats.kstest(each.ravel(), "norm").pvalue for each in standard) > 0.001
    assert abs(np.corrcoef(standard[0].ravel(), standard[1].ravel())[0, 1]) < 0.07
    np.testing.assert_equal(model.prior(2)["obs"], drawn["obs"][:2])


@each_library
def test_library_results(pinned, trial, library):
    """Draws of a chain are left out, as the processor's rounding would grow along it."""
    model = trial(library, MODELS[library], REAL, truths="prior")
    drawn = model.prior(2)
    densities = model.densities(model.target({"obs": Y}), {"obs": Y}, TRUTHS)
    pinned([ENGINES[library].version], [drawn["s"], drawn["obs"][:, 0], densities])


@each_library
def test_a_hand_written_simulators_data_reach_the_log_density(trial, library):
    simulations = [TRUTHS[0] | {"y": y} for y in (-Y, 2 * Y)]
    model = trial(library, MODELS[library], simulations=simulations)
    target = model.target()
    assert list(target.declarations.data) == ["y"]
    with target.given({"y": Y}, 1) as posterior:
        at = posterior.locate(TRUTHS[1])
        assert (at.names[1], at.names[-1]) == ("B[1,2]", "s")
        assert at.density == pytest.approx(exact(TRUTHS[1], Y))
        mode, precision = np.append(Y / 2, 1), np.append([2] * 6, 1 / 0.09)
        np.testing.assert_allclose(posterior.slopes(at), precision * (mode - at.point), atol=1e-4)
        points = at.point + np.random.default_rng(0).normal(size=(70, 7))
        expected = ((at.point - mode) ** 2 - (points - mode) ** 2) @ precision / 2
        np.testing.assert_allclose(posterior.log_densities(points) - at.density, expected)
        with pytest.raises(RuledOut, match="'s'"):
            posterior.locate({"B": Y, "s": -2.0})


@each_library
def test_posterior_sbc_fits_the_real_and_the_new_data_together(trial, library):
    model = trial(library, MODELS[library], REAL)
    assert (model.derivation.truths, model.derivation.outcomes) == ("posterior", {"obs": "obs_new"})
    found = model.densities(model.target({"obs_new": -Y}), {"obs_new": Y}, TRUTHS)
    np.testing.assert_allclose(found, [exact(truth, REAL["y"], Y) for truth in TRUTHS])
    new = np.array([model.simulator.observe(REAL, TRUTHS[2], seed)["obs"] for seed in range(200)])
    assert stats.kstest((new - TRUTHS[2]["B"]).ravel(), "norm").pvalue > 0.001


@each_library
def test_a_discrete_parameter_has_its_exact_posterior(trial, library):
    model = trial(library, DISCRETE[library], {"y": 0.0}, truths="prior")
    fitter = model.fitter({"y": np.float64(0)}, iter_warmup=300)
    for y in (0.5, 2.0):
        odds = 0.3 * stats.norm.pdf(y, 2, 2**0.5) / (0.7 * stats.norm.pdf(y, 0, 2**0.5))
        output = fitter.fit({"y": y}, 4000, 1)
        assert output.values["k"].mean() == pytest.approx(odds / (1 + odds), abs=0.05)
    last = {name: value[0, -1] for name, value in output.values.items()}
    assert fitter.log_density({"y": 2.0}, [last], 1) == pytest.approx([output.log_density[0, -1]])
    target = model.target({"y": np.float64(0)})
    with target.given({"y": 2.0}, 1) as posterior:
        at = posterior.locate({"k": 1, "mu": 0.0})
        found = posterior.log_densities(at.point + np.outer([-2, -1, 0, 1], [1, 0]))
    expected = [-np.inf, np.log(0.7 / 0.3) - 2, 0, -np.inf]
    np.testing.assert_allclose(found - at.density, expected, atol=1e-12)


@each_library
def test_a_model_with_unseeded_data_is_refused(trial, library):
    text = MODELS[library].replace("B, 1", "B * np.random.default_rng().normal(size=3), 1")
    with pytest.raises(InputError, match="Give any random data a seed"):
        trial(library, text, REAL, truths="prior").prior(1)


@each_library
def test_mistakes_are_named(trial, library):
    with pytest.raises(InputError, match="it takes 'x', which is not in the data"):
        trial(library, MODELS[library].replace("(y)", "(x, y)"), REAL)
    with pytest.raises(InputError, match=r"NameError: name 'C'.*\n.*line \d"):
        trial(library, MODELS[library].replace("B, 1", "C, 1"), REAL)
    with pytest.raises(InputError, match="Did you mean 'obs'"):
        trial(library, MODELS[library], REAL, observed=["ob"])
    with pytest.raises(InputError, match=r"'ss', which is not a parameter\. Did you mean 's'"):
        trial(library, MODELS[library], REAL, truths="prior").fitter({"obs": Y}, inits={"ss": 1})
    with pytest.raises(InputError, match="it observes 'obs'"):
        trial(library, MODELS[library], REAL, simulations=[TRUTHS[0] | {"z": Y}]).target()
