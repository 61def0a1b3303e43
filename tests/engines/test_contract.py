"""What the workflow relies on, from every engine and algorithm."""

import sys
from functools import cache, partial

import numpy as np
import pytest
from project import MODELS, REPO

from sbcflow._config.schema import config_schema, validated
from sbcflow._engines.registry import ENGINES
from sbcflow._engines.spatial.design import load_design
from sbcflow._errors import InputError
from sbcflow._inputs.data import load_data
from sbcflow._protocol import FitError, MissingData, Offer, RuledOut
from sbcflow._stats.sampler import sampler_diagnostics

STAN_ENGINES = [name for name, entry in ENGINES.items() if entry.family == "stan"]
STAN_ALGORITHMS = ["nuts", "advi", "advi_fullrank", "pathfinder", "laplace"]
FITTERS = [(engine, algorithm) for engine in STAN_ENGINES for algorithm in STAN_ALGORITHMS]
OTHERS = [
    ("python", f"{MODELS}/normal/conjugate.py:fit"),
    ("r", f"{REPO}/tests/fixtures/normal.R:fit"),
    ("embedded-inla", "inla"),
    ("r-inla", "inla"),
]

PROGRAMS = {
    # Each cell of B is N(Y / 2, 1/2), and log(s) is N(k, 0.3^2).
    "model": """
        data { int k; matrix[2, 3] Y; }
        parameters { matrix[2, 3] B; real<lower=0> s; }
        model {
          if (k < 0) reject("k is negative");
          to_vector(B) ~ std_normal();
          to_vector(Y) ~ normal(to_vector(B), 1);
          s ~ lognormal(k, 0.3);
        }
        generated quantities { array[2] row_vector[3] A = {B[1], B[2]}; real third = 1.0 / 3; }
    """,
    "simulator": """
        data { matrix[2, 3] Y; }
        transformed data { int size_ = 1 + poisson_rng(3); }
        generated quantities {
          int K = size_;
          array[size_] real y = normal_rng(zeros_vector(size_), 1);
          matrix[3, 2] T = Y';
        }
    """,
}
Y = np.array([[2.0, 4, 6], [-8, -10, -12]])
# ADVI's default tolerance stops too early to be compared with a known answer.
PRECISE = {"grad_samples": 10, "tol_rel_obj": 1e-4, "iter": 2000}


@pytest.fixture(scope="module")
def built(need, tmp_path_factory):
    @cache
    def build(engine, name):
        need(engine, ENGINES[engine].problem())
        folder = tmp_path_factory.mktemp("l'été de")
        (folder / "built").mkdir()
        (folder / f"{name}.stan").write_text(PROGRAMS[name])
        ENGINES[engine].build(folder / f"{name}.stan", folder / "built")
        return folder / "built"

    return build


@pytest.fixture(scope="module")
def fitting(need, built):
    def start(engine, algorithm, **options):
        """A fitter, its data, and the name of a variable in them."""
        need(engine, ENGINES[engine].problem())
        schema = config_schema()["$defs"][ENGINES[engine].algorithm(algorithm).schema]
        start = partial(ENGINES[engine].fitter, options=validated(options, schema), verbose=False)
        if engine in ("python", "r"):
            return start(algorithm, None), {"n": 1, "noise": 1, "y": np.ones(1)}, "y"
        if algorithm == "inla":
            data = load_data([f"{MODELS}/spatial/priors.yaml"]) | load_design("synthetic")
            data["y"] = np.random.default_rng(0).binomial(data["household_size"], 0.1)
            return start(None, algorithm), data, "y"
        return start(built(engine, "model"), algorithm), {"k": 1.0, "Y": Y}, "Y"

    return start


@pytest.fixture(autouse=True)
def keep_directory(monkeypatch, tmp_path):
    """Loading a Python function changes these, as a worker loads only one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))


@pytest.mark.parametrize(("engine", "algorithm"), FITTERS + OTHERS)
def test_draws_follow_the_seed_and_missing_data_are_named(fitting, engine, algorithm):
    fitter, data, name = fitting(engine, algorithm)
    first, other, again = (fitter.fit(dict(data), 30, seed).values for seed in (5, 2**31 - 1, 5))
    np.testing.assert_equal(first, again)
    leading = next(iter(first))
    assert not np.isin(first[leading], other[leading]).any()
    assert all(value.shape[:2] == (1, 30) and np.isfinite(value).all() for value in first.values())
    assert all(ENGINES[engine].versions().values())
    rest = {key: value for key, value in data.items() if key != name}
    with pytest.raises(MissingData) as error:
        if engine == "r":
            # Only the preflight watches what an R function reads.
            fitter.try_out(Offer([name, "z"], lambda _: rest, stated=["z"]), 30, 5)
        fitter.fit(rest, 30, 5)
    assert error.value.name == name


def test_every_engine_is_held_to_this_contract():
    libraries = {name for name, engine in ENGINES.items() if engine.family == "library"}
    # Those have theirs in tests/libraries, and stored simulations fit nothing.
    assert {engine for engine, _ in FITTERS + OTHERS} == set(ENGINES) - libraries - {"stored"}


@pytest.mark.parametrize(("engine", "algorithm"), FITTERS + OTHERS)
def test_an_engine_says_which_simulated_names_are_its_data(fitting, engine, algorithm):
    fitter, data, name = fitting(engine, algorithm)
    simulated = {"truth": 1.0, name: data.pop(name)}
    offer = Offer(list(simulated), lambda names: data | {n: simulated[n] for n in names})
    observed, output = fitter.try_out(offer, 20, 1)
    assert observed == [name]
    assert next(iter(output.values.values())).shape[:2] == (1, 20)


@pytest.mark.parametrize(("engine", "algorithm"), FITTERS)
def test_finds_a_known_posterior_in_stans_array_order(fitting, engine, algorithm):
    fitter, data, _ = fitting(engine, algorithm, **(PRECISE if "advi" in algorithm else {}))
    output = fitter.fit(data, 2000, 1)
    B, s = output.values["B"][0], output.values["s"][0]
    np.testing.assert_allclose(B.mean(axis=0), Y / 2, atol=0.15)
    np.testing.assert_allclose(B.std(axis=0), np.sqrt(0.5), rtol=0.2)
    assert (np.log(s).mean(), np.log(s).std()) == pytest.approx((1, 0.3), abs=0.07)
    np.testing.assert_array_equal(output.values["A"][0], B)
    assert output.values["third"][0, 0] == 1 / 3
    exact = -((B - Y / 2) ** 2).sum(axis=(1, 2)) - (np.log(s) - 1) ** 2 / 0.18
    evaluated = fitter.log_density(data, [{"B": B[i], "s": s[i]} for i in range(3)], 1)
    assert np.ptp(output.log_density[0] - exact) < 1e-8
    assert np.ptp(evaluated - exact[:3]) < 1e-8
    assert set(fitter.declarations.parameters) == {"B", "s"}


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_the_log_density_is_the_known_one_on_the_unconstrained_scale(built, engine):
    target, data = ENGINES[engine].target(built(engine, "model")), {"k": 1, "Y": Y}
    observed, _ = target.try_out(Offer(["s", "Y"], lambda names: data), 1, 1)
    assert (observed, set(target.parameters)) == (["Y"], {"B", "s"})
    B = np.arange(6.0).reshape(2, 3)
    with target.given(data, 1) as posterior:
        at = posterior.locate({"B": B, "s": 2.0})
        points = at.point + np.random.default_rng(0).normal(size=(9, 7))
        points[4, 6] = np.nan
        found = posterior.log_densities(points) - at.density
        with pytest.raises(RuledOut):
            posterior.locate({"B": B, "s": -2.0})
    mode, precision = np.append(Y.T / 2, 1), np.append([2] * 6, 1 / 0.09)
    assert [name[0] for name in at.names] == [*"BBBBBBs"]
    np.testing.assert_allclose(at.point, np.append(B.T, np.log(2)), atol=1e-12)
    np.testing.assert_allclose(at.slopes, precision * (mode - at.point))
    exact = ((at.point - mode) ** 2 - (points - mode) ** 2) @ precision / 2
    np.testing.assert_allclose(np.delete(found, 4), np.delete(exact, 4))
    assert not np.isfinite(found[4])


def test_cmdstan_results(pinned, built, fitting):
    """Runs are short, as the processor's rounding would grow along a chain."""
    engine = ENGINES["cmdstan"]
    found = [engine.simulator(built("cmdstan", "simulator")).simulate({"Y": Y}, 1)["y"]]
    if not engine.versions()["CmdStan"].startswith("2.39."):
        pytest.skip("the stored results are those of CmdStan 2.39")
    short = {"iter_warmup": 0, "adapt_engaged": False, "step_size": 0.02, "max_treedepth": 3}
    for algorithm in STAN_ALGORITHMS:
        fitter, data, _ = fitting("cmdstan", algorithm, **(short if algorithm == "nuts" else {}))
        fit = fitter.fit(data, 3, 1)
        found += [
            algorithm,
            fit.values["s"],
            fit.log_density,
            sampler_diagnostics(fit.statistics),
            fit.flags,
        ]
    truth = {"B": Y / 3, "s": 2.0}
    with engine.target(built("cmdstan", "model")).given(data, 1) as posterior:
        at = posterior.locate(truth)
        found += [at.names, at.point, at.slopes, posterior.log_densities(at.point + np.eye(7))]
    pinned([engine.version], [found, fitter.log_density(data, [truth], 1)])


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_nuts_options_reach_the_sampler(fitting, engine):
    fitter, data, _ = fitting(engine, "nuts", chains=3, max_treedepth=1, iter_warmup=200)
    output = fitter.fit(data, 40, 1)
    assert len(np.unique(output.values["s"][:, -1])) == 3
    assert (
        sampler_diagnostics(output.statistics)["treedepth"],
        sampler_diagnostics(output.statistics)["treedepth_hits"],
    ) == (1, 120)
    assert sampler_diagnostics(output.statistics)["ebfmi"] > 0
    fitter, _, _ = fitting(engine, "nuts", adapt_engaged=False, iter_warmup=0, step_size=50)
    assert sampler_diagnostics(fitter.fit(data, 40, 1).statistics)["divergences"] == 40


@pytest.mark.parametrize("engine", STAN_ENGINES)
@pytest.mark.parametrize(
    ("algorithm", "short", "enough"),
    [
        ("advi", {"iter": 100}, {"tol_rel_obj": 0.9}),
        ("laplace", {"iter": 2}, {}),
        ("pathfinder", {"max_lbfgs_iters": 2}, {}),
    ],
)
def test_a_fit_at_its_iteration_limit_is_kept_and_flagged(
    fitting, engine, algorithm, short, enough
):
    for options, flags in [(short, ["iteration_limit"]), (enough, [])]:
        fitter, data, _ = fitting(engine, algorithm, **options)
        assert [fitter.fit(data, 10, seed).flags for seed in range(5)] == [flags] * 5


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_each_chain_starts_at_its_values_and_the_rest_at_random(fitting, engine):
    still = {"adapt_engaged": False, "iter_warmup": 0, "step_size": 1e-9, "max_treedepth": 1}
    inits = [{"B": Y.tolist()}, {"s": 50}]
    fitter, data, _ = fitting(engine, "nuts", chains=2, inits=inits, **still)
    B, s = (fitter.fit(data, 1, 1).values[name][:, 0] for name in "Bs")
    assert B[0] == pytest.approx(Y) and s[1] == pytest.approx(50)
    assert 0.01 < np.abs(B[1]).max() < 2 and abs(np.log(s[0])) < 2


@pytest.mark.parametrize(("engine", "algorithm"), FITTERS)
def test_initial_values_are_used_and_checked(fitting, engine, algorithm):
    def fit(inits):
        fitter, data, _ = fitting(engine, algorithm, inits=inits)
        return fitter.fit(data, 10, 1).values["s"]

    assert not np.array_equal(fit({"s": 2}), fit({"s": 3}))
    with pytest.raises(InputError, match=r"'ss', which is not a parameter\. Did you mean 's'"):
        fit({"ss": 2})
    with pytest.raises(InputError, match="'third', which is not a parameter"):
        fit({"third": 0})
    with pytest.raises(FitError, match="-1"):
        fit({"s": -1})


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_chains_in_parallel_give_the_same_draws(fitting, engine):
    fitter, data, _ = fitting(engine, "nuts", chains=3)
    in_turn, fitter.threads = fitter.fit(data, 20, 1), 2
    np.testing.assert_equal(fitter.fit(data, 20, 1).values, in_turn.values)


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_a_mistake_in_an_include_path_is_shown_where_it_is(need, project, engine):
    need(engine, ENGINES[engine].problem())
    wrong, model = (
        project.write("lib/f.stan", "data { int }"),
        project.write("m.stan", "#include f.stan"),
    )
    with pytest.raises(InputError, match="include_paths"):
        ENGINES[engine].build(model, project.folder)
    with pytest.raises(InputError, match=f"error in '{wrong}', line 1"):
        ENGINES[engine].build(model, project.folder, {"include_paths": [str(wrong.parent)]})


@pytest.mark.parametrize(("engine", "algorithm"), FITTERS)
def test_a_fit_that_cannot_start_raises_and_the_next_one_works(fitting, engine, algorithm):
    fitter, data, _ = fitting(engine, algorithm)
    with pytest.raises(FitError, match=r"(?i)negative|initiali"):
        fitter.fit(data | {"k": -1}, 10, 1)
    assert fitter.fit(data, 10, 1).values["s"].shape == (1, 10)


@pytest.mark.parametrize("engine", STAN_ENGINES)
@pytest.mark.parametrize(
    "wrong", [{"Y": Y.T}, {"Y": Y.ravel()}, {"k": 1.5}, {"k": [1, 1]}, {"k": "one"}]
)
def test_data_of_the_wrong_shape_or_type_are_refused(fitting, engine, wrong):
    fitter, data, _ = fitting(engine, "nuts")
    with pytest.raises((InputError, FitError), match=next(iter(wrong))):
        fitter.fit(data | wrong, 10, 1)


@pytest.mark.parametrize("engine", STAN_ENGINES)
def test_simulation_follows_the_seed_even_in_its_sizes(built, engine):
    simulator, data = ENGINES[engine].simulator(built(engine, "simulator")), {"Y": Y}
    runs = [simulator.simulate(data, seed) for seed in [*range(12), 0]]
    np.testing.assert_equal(runs[0], runs[-1])
    assert len({int(run["K"]) for run in runs}) > 1
    assert all(run["y"].shape == (run["K"],) and run["K"].dtype.kind == "i" for run in runs)
    np.testing.assert_array_equal(runs[0]["T"], Y.T)
