import numpy as np
import pytest
from scipy import stats

from sbcflow._engines.python import pickled_objects
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._protocol import FitError, RuledOut

pytestmark = pytest.mark.slow


def model(*lines, arguments=""):
    body = "".join(f"        {line}\n" for line in lines)
    return f"def make({arguments}):\n    with pm.Model() as model:\n{body}    return model\n"


MU, Y = "mu = pm.Normal('mu')", "pm.Normal('y', mu, observed=[0.5, 1])"
ORDERED = "transform=pm.distributions.transforms.ordered"
SIMULATIONS = [{"mu": 0.0, "y": np.arange(3.0) * step, "x": np.ones(3) * step} for step in (1, 2)]


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ((MU, "pm.Potential('pull', 2 * mu)", Y), "ignore the Potential 'pull'. Use --truths post"),
        (("mu = pm.Flat('mu')", Y), "'mu' has an improper prior. Use --truths posterior"),
        (("mu = pm.CustomDist('mu', logp=lambda v: -v**2)", Y), "the distribution of 'mu'. Use"),
        ((MU, "pm.CustomDist('y', mu, logp=lambda v, m: -(v-m)**2, observed=1.)"), "'y'. Write"),
        ((MU, "pm.Normal('y', mu, observed=[1.], total_size=9)"), "total_size"),
        ((MU, "pm.Potential('y', -(mu - 1) ** 2)"), "no variable is observed"),
        ((f"mu = pm.Normal('mu', [9, 0], {ORDERED}, initval=[0, 1])", Y), "the transforms of mu"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(trial, lines, problem):
    with pytest.raises(InputError, match=problem):
        trial("pymc", model(*lines))


def test_posterior_sbc_takes_a_flat_prior_and_counts_a_potential_once(trial):
    text = model("mu = pm.Flat('mu')", "pm.Potential('pull', 2 * mu)", Y)
    found = trial("pymc", text, truths="posterior")
    assert "Nothing is simulated from the Potential 'pull'" in found.derivation.notes[0]
    new, mu = {"y_new": np.array([2.0, 3])}, np.array([0.0, 1, 3])
    densities = found.densities(found.target(new), new, [{"mu": each} for each in mu])
    np.testing.assert_allclose(
        densities, 2 * mu + stats.norm.logpdf(mu[:, None], [0.5, 1, 2, 3]).sum(axis=1)
    )


def test_an_ordering_moves_its_parents_as_it_does_in_the_density(trial):
    lines = ("d = pm.Normal('d')", f"mu = pm.Normal('mu', d * np.array([0, 1]), {ORDERED})", Y)
    drawn = trial("pymc", model(*lines)).prior(1000)
    assert (np.diff(drawn["mu"]) > 0).all()
    # The order holds with probability Phi(d / sqrt 2), which skews d.
    assert stats.kstest(drawn["d"], stats.skewnorm(0.5**0.5).cdf).pvalue > 0.001
    assert stats.kstest((drawn["y"] - drawn["mu"]).ravel(), "norm").pvalue > 0.001


def test_exchangeable_elements_are_sorted_however_many(trial):
    lines = (f"mu = pm.Beta('mu', 1, 1, shape=12, {ORDERED})", "pm.Normal('y', mu[2], observed=1)")
    found = trial("pymc", model(*lines))
    drawn = found.prior(400)
    assert stats.kstest(drawn["mu"][:, 2], stats.beta(3, 10).cdf).pvalue > 0.001
    assert stats.kstest(drawn["y"] - drawn["mu"][:, 2], "norm").pvalue > 0.001
    with pytest.raises(RuledOut, match="'mu' breaks"):
        found.densities(found.target({"y": 0.0}), {"y": 0.0}, [{"mu": drawn["mu"][0, ::-1]}])


def test_an_angle_has_no_density_beyond_its_circle(trial):
    found = trial("pymc", model("mu = pm.VonMises('mu', 0, 1)", Y))
    with found.target({"y": np.ones(2)}).given({"y": np.ones(2)}, 1) as posterior:
        assert np.isfinite(posterior.log_densities(np.array([[3.1], [3.2]]))).tolist() == [1, 0]


def test_imputed_values_are_parameters_and_their_join_is_not_ranked(trial):
    text = model(MU, "pm.Normal('y', mu, observed=[0.5, np.nan, 1])")
    with pytest.warns(UserWarning, match="imputed"):
        found = trial("pymc", text)
        assert found.derivation.ranked == ["mu", "y_unobserved"]
        assert found.prior(1)["y_observed"].shape == (1, 2)
        with pytest.raises(InputError, match="imputes the missing values of 'y'"):
            trial("pymc", text, simulations=SIMULATIONS).target()


def test_a_model_without_values_is_told_its_outcomes(trial):
    found = trial("pymc", model(MU, "pm.Poisson('y', pm.math.exp(mu), shape=2)"), observed=["y"])
    given = {"y": np.array([1, 4])}
    target = found.target(given)
    expected = stats.norm.logpdf(0.5) + stats.poisson.logpmf([1, 4], np.exp(0.5)).sum()
    assert found.densities(target, given, [{"mu": 0.5}]) == pytest.approx([expected])
    for wrong, problem in (
        ([1.5, 2], "whole numbers"),
        ([1, 2, 3], "shape"),
        ([1, np.nan], "miss"),
    ):
        with pytest.raises(FitError, match=problem):
            found.densities(target, {"y": np.array(wrong)}, [])


def test_dimensions_with_names_work(trial):
    text = "import pymc.dims as pmd\n" + model(
        "model.add_coord('g', range(2))",
        "mu = pmd.HalfNormal('mu', dims='g')",
        "pmd.Normal('y', mu, observed=pmd.as_xtensor(np.ones(2), dims=('g',)))",
    )
    found = trial("pymc", text)
    drawn = {name: value[0] for name, value in found.prior(1).items()}
    mu, y = drawn["mu"], drawn["y"]
    expected = stats.halfnorm.logpdf(mu) + np.log(mu) + stats.norm.logpdf(y, mu)
    assert found.densities(found.target(drawn), drawn, [drawn]) == pytest.approx([expected.sum()])


def test_simulated_covariates_are_swapped_through_their_containers(trial):
    lines = (
        MU,
        "pm.Normal('obs', mu * pm.Data('z', x), observed=pm.math.log(1 + pm.Data('w', y)))",
    )
    found = trial("pymc", model(*lines, arguments="x, y"), simulations=SIMULATIONS)
    given = {"x": np.array([1.0, 2, 3]), "y": np.array([5.0, 6, 7])}
    expected = stats.norm.logpdf(2) + stats.norm.logpdf(np.log1p(given["y"]), 2 * given["x"]).sum()
    assert found.densities(found.target(), given, [{"mu": 2.0}]) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ((MU, "pm.Normal('y', mu * x, observed=y)"), "the simulated 'x' is neither"),
        ((MU, "pm.Data('x', x)", "pm.Normal('y', mu * np.roll(y, 1), observed=y)"), "in y change"),
        (
            ("mu = pm.Normal('mu', y.mean())", "pm.Normal('y', mu * pm.Data('x', x), observed=y)"),
            "in mu",
        ),
    ],
)
def test_simulated_data_that_would_be_compiled_in_are_refused(trial, lines, problem):
    with pytest.raises(InputError, match=problem):
        trial("pymc", model(*lines, arguments="x, y"), simulations=SIMULATIONS).target()


def test_the_user_chooses_the_step_methods(trial):
    found, given = trial("pymc", model(MU, "pm.Poisson('k', 3)", Y)), {"y": np.ones(2)}
    with pytest.raises(InputError, match="nutpie cannot sample the discrete k"):
        found.fitter(given, "nutpie")
    with pytest.raises(InputError, match="Did you mean 'Slice'"):
        found.fitter(given, "pymc", step="slice")
    fitter = found.fitter(given, "pymc", step="Slice", iter_warmup=100)
    assert fitter.title.endswith("Slice and Metropolis")
    first, _, again = (fitter.fit(given, 2000, seed).values for seed in (1, 2, 1))
    np.testing.assert_equal(first, again)
    assert (first["mu"].mean(), first["mu"].var()) == pytest.approx((2 / 3, 1 / 3), abs=0.05)


BAMBI = "def make(data): return bmb.Model('y ~ x + (1|g)', pd.DataFrame(data){})"
TABLE = {"x": np.arange(6.0), "g": list("aabbcc"), "y": np.array([1.0, 3, 2, 6, 5, 9])}


def test_bambis_priors_stay_those_of_the_real_response(trial):
    found = trial("bambi", BAMBI.format(""), TABLE, truths="prior")
    assert "Bambi scaled the priors of sigma, Intercept, x, 1|g" in found.derivation.notes[0]
    assert "mu" not in found.derivation.ranked and "1|g" in found.derivation.ranked
    truth = {name: value[0] for name, value in found.prior(1).items()}
    mean = truth["Intercept"] + truth["x"] * (TABLE["x"] - 2.5) + truth["1|g"].repeat(2)
    target, each = found.target({"y": 100 * TABLE["y"]}), [TABLE["y"], 10 * TABLE["y"]]
    densities = [found.densities(target, {"y": y}, [truth])[0] for y in each]
    likelihoods = [stats.norm.logpdf(y, mean, truth["sigma"]).sum() for y in each]
    assert np.diff(densities) == pytest.approx(np.diff(likelihoods))


def test_beside_a_simulator_bambis_priors_must_be_stated(trial):
    simulations = [{"sigma": 1.0, "y": TABLE["y"] * step} for step in (1, 2)]
    with pytest.raises(InputError, match="Bambi scales the priors of sigma, Intercept"):
        trial("bambi", BAMBI.format(""), TABLE, simulations=simulations).target()
    target = trial(
        "bambi", BAMBI.format(", auto_scale=False"), TABLE, simulations=simulations
    ).target()
    assert [note.split(" is ")[0] for note in target.notes] == ["Bambi's Intercept"]


def test_bambis_ordinal_thresholds_are_in_order(trial):
    text = """
        def make():
            y = pd.Categorical([0, 1, 2, 3, 1, 2], ordered=True)
            return bmb.Model("y ~ x", pd.DataFrame({"x": range(6), "y": y}), family="cumulative")
    """
    drawn = trial("bambi", text).prior(50)
    assert (np.diff(drawn["threshold"]) > 0).all() and set(drawn["y"].ravel()) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    "line",
    [
        "pm.CustomDist('y', mu, logp=lambda y, mu: -K * (y - mu) ** 2, observed=1.0)",
        "pm.CustomDist('y', mu, dist=lambda m, size: pm.Normal.dist(m, K, size=size), observed=1)",
        "pm.Truncated('y', pm.Gamma.dist(mu**2, 1), upper=K, observed=1.0)",
        "pm.AR('y', [mu], K, init_dist=pm.Normal.dist(), observed=np.ones(3))",
        "pm.NormalMixture('y', [0.5, 0.5], [mu, 0], K, observed=1.0)",
        "pm.Normal('y', mu * pm.Data('x', K), observed=1.0)",
    ],
)
def test_a_passed_model_keeps_its_density_and_a_digest_that_follows_it(trial, project, line):
    trial("pymc", model(MU, Y))

    def made(value):
        cell = "import numpy as np, pymc as pm\n" + model(MU, line.replace("K", value))
        exec(cell, found := {"__name__": "__main__"})
        return found["make"]()

    first, again, other = (pickled_objects.pack(made(value)) for value in ("2.0", "2.0", "3.0"))
    assert first.digest == again.digest != other.digest
    if "logp" in line:
        (project.folder / f"parcel.{other.digest}").write_bytes(other.content)
        code = f"from {pickled_objects.__name__} import unpack; "
        code += f"m = unpack('parcel', '{other.digest}', '.'); "
        code += "print(m.logp(m['y']).eval({m.value_vars[0]: 3.0}, mode='FAST_COMPILE'))"
        assert float(project.call("python", "-c", code)) == -12


@pytest.mark.slow
def test_pytensors_cache_is_not_taken_for_the_users_code(need, project):
    """A Dirichlet has it import a module of its cache, which it touches each time."""
    need("pymc", ENGINES["pymc"].problem())
    lines = ["p = pm.Dirichlet('p', [1, 1])", "pm.Normal('y', p, 1, observed=[0.5, 1.0])"]
    project.write("m.py", "import pymc as pm\n" + model(*lines))
    checks = {"agreement": False, "data": False}
    experiment = {"model": "m.py:make", "truths": "prior", "checks": checks}
    project.configure({"m": experiment}, replications=5)
    project.run()
    traces = [path.read_text() for path in project.results.glob(".work/traces/*/*/*.json")]
    assert traces
    assert not [trace for trace in traces if "compiledir" in trace]
