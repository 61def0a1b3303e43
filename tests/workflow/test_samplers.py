"""The checks that use all draws, on Stan's own algorithms and on a user's sampler."""

import numpy as np
import pytest
from project import MODELS, REGRESSION

import sbcflow
from sbcflow._engines.registry import ENGINES

# A normal mean, whose posterior a sampler can read off from two gradients.
MODEL = """
data { real y; }
parameters { real mu; }
transformed parameters { real twice = 2 * mu; }
model { mu ~ normal(0, 1); y ~ normal(mu, 1); }
"""
SAMPLERS = """
import numpy as np

def exact(target, draws, rng, bias=0, ratio=1):
    at_0, at_1 = (target.log_density_gradient([x])[1][0] for x in (0, 1))
    sd = (at_0 - at_1) ** -0.5
    assert target.dim == 1 and target.constrain([3.0]).tolist() == [3]
    return rng.normal(at_0 * sd**2 + bias * sd, ratio * sd, (draws, 1))

def one_mode(target, draws, rng):
    mean = target.log_density_gradient([9.0])[1][0] + 9
    return rng.normal(mean, 1, (draws, 1))

def fixed(target, draws, rng):
    return exact(target, draws, np.random.default_rng(1))

def transposed(target, draws, rng):
    return np.zeros((target.dim + 1, draws))
"""
MODES = """
data { real y; }
parameters { real mu; }
model { target += log_mix(0.5, normal_lpdf(mu | -9, 1), normal_lpdf(mu | 9, 1)); y ~ normal(0, 1); }
"""
SHAPES = """
data { real y; }
parameters { matrix[2, 3] m; array[2] simplex[3] s; vector[0] none; real<upper=0> u; %s }
model { to_vector(m) ~ normal([1, 2, 3, 4, 5, 6], 1); u ~ normal(0, 1); y ~ normal(u, 1); }
"""


@pytest.fixture
def check(project):
    project.write("m.stan", MODEL)
    project.write("s.py", SAMPLERS)

    def run(model="m.stan", **settings):
        with project.entered():
            return sbcflow.check(model, **{"replications": 20, "cores": 1} | settings)

    return run


def outcomes(result):
    return dict(zip(result.sampler_checks.check, result.sampler_checks.verdict, strict=True))


def test_a_right_sampler_passes_and_the_pass_says_what_it_leaves_open(check, capsys):
    result = check(sampler="s.py:exact")
    result.assert_passes()
    assert outcomes(result) == {"step": "pass", "twin": "pass"}
    assert result.draws(0).twice.tolist() == (2 * result.draws(0).mu).tolist()
    said = " ".join(capsys.readouterr().out.split())
    assert "does not see into the tails" in said and "under 14% of the data sets" in said


@pytest.mark.parametrize(
    ("error", "words"), [({"bias": 0.2}, "off centre"), ({"ratio": 0.9}, "too narrow")]
)
def test_a_small_error_is_found_in_few_fits_and_bounded_by_the_ranks(check, error, words):
    result = check(sampler="s.py:exact", options=error)
    assert (result.verdict, result.cause) == ("fail", "sampler")
    assert words in result.explanation and "no bias is over" in result.explanation
    assert set(result.summary.verdict) == {"pass"}
    with pytest.raises(AssertionError, match="step check shows"):
        result.assert_passes()
    assert check(sampler="s.py:exact", options=error, checks={"step": False}).verdict == "pass"


def test_it_stops_early_on_the_step_check(check):
    result = check(sampler="s.py:exact", options={"bias": 0.3}, replications=100, stop_early=True)
    assert result.verdict == "fail" and len(result.fits) <= 20


def test_the_twin_finds_a_mode_that_the_step_check_cannot(check, project):
    project.write("modes.stan", MODES)
    result = check("modes.stan", sampler="s.py:one_mode")
    assert outcomes(result) == {"step": "pass", "twin": "fail"}
    missed = result.ranks.query("truth < 0").replication
    assert [each["replication"] for each in result.provenance["sampler"]["apart"]] == list(missed)


def test_a_mode_that_only_the_simulator_has_blames_no_sampler(check, project):
    project.write("lopsided.stan", MODES.replace("0.5", "1e-3"))
    project.write(
        "sim.py",
        "def simulate(r, data): return {'mu': r.normal(r.choice([-9, 9])), 'y': r.normal()}",
    )
    result = check("lopsided.stan", simulator="sim.py:simulate", sampler="s.py:one_mode")
    assert (result.verdict, result.cause) == ("fail", None)
    assert "less weight than the simulator" in result.explanation


def test_a_list_of_algorithms_is_compared_with_a_sampler(check):
    results = check(algorithm=["nuts", "laplace"], sampler="s.py:exact")
    assert list(results) == ["nuts", "laplace", "exact"]
    assert {each.verdict for each in results.values()} == {"pass"}
    assert len({tuple(each.ranks.truth) for each in results.values()}) == 1
    # Laplace is exact here, so its log p - log q is rounding alone.
    assert results["laplace"].summary.set_index("quantity").verdict["log_ratio__"] == "untested"


def test_a_sampler_with_a_seed_of_its_own_is_refused(check):
    with pytest.raises(sbcflow.SbcflowError, match="same draws whatever its `rng`"):
        check(sampler="s.py:fixed")


def test_a_parameter_that_is_empty_in_the_first_simulation_is_still_checked(check, project):
    project.write(
        "sizes.stan",
        "data { int N; } parameters { real s; vector[N] m; } "
        "model { s ~ normal(0, 1); m ~ normal(0, 1); }",
    )
    project.write(
        "sim.py",
        "def simulate(r, d): return {'N': (n := int(r.random() < 0.3)), 's': r.normal(), "
        "'m': r.normal(size=n)}",
    )
    result = check("sizes.stan", simulator="sim.py:simulate", fit=False)
    assert result.verdict == "pass"
    assert any(name.startswith("agreement__(m") for name in result.summary.quantity)


def test_a_wrong_shape_is_named(check):
    with pytest.raises(sbcflow.SbcflowError, match=r"returned the shape \(2, 1270\)"):
        check(sampler="s.py:transposed")


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.slow)])
def test_advi_fails_on_its_log_ratio_and_nuts_passes_on_both_engines(check, need, engine):
    need(engine, ENGINES["cmdstan"].problem() if engine == "cmdstan" else None)
    results = check(
        REGRESSION["model"],
        **{key: REGRESSION[key] for key in ("simulator", "data")},
        algorithm=["nuts", "advi"],
        sampler=f"{MODELS.parent}/benchmarks/planted/samplers.py:hmc",
        replications=30 if engine == "embedded" else 15,
        engine=engine,
    )
    for name in ("nuts", "hmc"):
        assert results[name].verdict == "pass" and results[name].warnings == []
        assert outcomes(results[name]) == {"step": "pass", "twin": "pass"}
    ratio = results["advi"].checks.query("quantity == 'log_ratio__'")
    assert outcomes(results["advi"]) == {"step": "fail"} and np.mean(ratio["rank"] < 64) < 0.3


def test_draws_of_any_shape_are_put_back_on_the_samplers_scale(check, project):
    project.write("shapes.stan", SHAPES % "")
    result = check("shapes.stan", replications=6)
    assert "problems" not in result.provenance["sampler"]
    assert outcomes(result) == {"step": "pass", "twin": "pass"}


def test_a_unit_vector_is_said_to_stop_the_step_check(check, project):
    project.write("unit.stan", SHAPES % "unit_vector[3] v;")
    result = check("unit.stan", data={"y": 0.5}, replications=6, checks={"agreement": False})
    assert "step" not in outcomes(result)
    assert any("step check could not run on 6 fits" in each for each in result.warnings)
