"""The agreement check, and whose fault it says that a failure is."""

import pytest
from project import MODELS, NORMAL, REPO

from sbcflow import InputError

RIGHT = REPO / "benchmarks" / "right"
SCHOOLS = MODELS / "eight_schools"

MODEL = """
data { vector[4] y; vector[2] z; }
parameters { real mu; real<lower=0> sigma; real other; }
model {
  mu ~ normal(0, 2);
  sigma ~ lognormal(0, 0.5);
  other ~ std_normal();
  y ~ normal(mu, sigma);
  z ~ normal(other, 0.1);
}
generated quantities { real twice = 2 * mu; }
"""
SIMULATORS = """
import numpy as np

def simulate(rng, data):
    mu, sigma, other = rng.normal(0, 2), rng.lognormal(0, 0.5), rng.normal()
    y, z = rng.normal(mu, sigma, 4), rng.normal(other, 0.1, 2)
    return {"mu": mu, "sigma": sigma, "other": other, "twice": 2 * mu, "y": y, "z": z}

def lacking(rng, data):
    return {name: value for name, value in simulate(rng, data).items() if name != "other"}

def positive(data):
    return bool(data["y"][0] > 0)

def ridge(rng, data):
    a, b = rng.normal(size=2)
    return {"a": a, "b": b, "y": rng.normal(a + b, 0.001)}

def many(rng, data):
    tau = rng.lognormal(0, 0.3)
    x = rng.normal(0, tau, 2000)
    return {"tau": tau, "x": x, "y": rng.normal(x[0])}

def walk(rng, data):
    x = rng.normal(0, [1] + [0.1] * 39).cumsum()
    return {"x": x, "y": rng.normal(x, 5)}

def sized(rng, data):
    (a, b), k = rng.normal(size=2), rng.integers(3, 6)
    u = rng.normal(a + b, 0.1, k)
    return {"a": a, "b": b, "u": u, "K": k, "y": rng.normal(u)}

def large(rng, data):
    mu = rng.normal(500, 50, 3)
    return {"mu": mu, "y": rng.normal(mu, 100)}

def single(rng, data):
    p, mu = np.float32(rng.beta(0.1, 0.1)), np.float32(rng.normal(1.5))
    return {"p": p, "mu": mu, "k": rng.binomial(3, p), "y": rng.normal(mu, 3)}

def direction(rng, data):
    u, mu = rng.normal(size=3), rng.normal()
    u /= np.linalg.norm(u)
    return {"u": u, "mu": mu, "y": rng.normal(mu + u)}
"""
OTHERS = {
    "ridge": "data { real y; } parameters { real a; real b; }"
    "model { a ~ normal(1, 1); b ~ std_normal(); y ~ normal(a + b, 0.001); }",
    "many": "data { real y; } parameters { real<lower=0> tau; vector[2000] x; }"
    "model { tau ~ lognormal(0, 0.3); x ~ normal(0, tau); y ~ normal(x[1], 1); }",
    "walk": "data { vector[40] y; } parameters { vector[40] x; }"
    "model { x[1] ~ normal(2, 1); x[2:] ~ normal(x[:39], 0.1); y ~ normal(x, 5); }",
    "sized": "data { int K; vector[K] y; } parameters { real a; real b; vector[K] u; }"
    "model { a ~ normal(2, 1); b ~ std_normal(); u ~ normal(a + b, 0.1); y ~ normal(u, 1); }",
    "large": "data { vector[3] y; } parameters { vector[3] mu; vector[0] none; }"
    "model { mu ~ normal(550, 50); y ~ normal(mu, 100); }",
    "single": "data { int k; real y; } parameters { real<lower=0, upper=1> p; real mu; }"
    "model { p ~ beta(0.1, 0.1); mu ~ normal(1.5, 1); k ~ binomial(3, p); y ~ normal(mu, 3); }",
    "direction": "data { vector[3] y; } parameters { unit_vector[3] u; real mu; }"
    "model { mu ~ std_normal(); y ~ normal(mu + u, 1); }",
}


@pytest.fixture
def check(project):
    project.write("s.py", SIMULATORS)

    def run(text, status=0, **own):
        project.write("m.stan", text)
        settings = {"model": "m.stan", "simulator": "s.py:simulate", "replications": 100}
        project.configure({"m": settings | own})
        output = " ".join(project.run(status=status).split())
        return None if status else project.experiment("m"), output

    return run


def changed(old, new):
    assert old in MODEL
    return MODEL.replace(old, new)


def test_without_fits_a_pass_says_what_it_has_not_seen(project, check):
    project.write("m.stan", MODEL)
    flags = ("--simulator", "s.py:simulate", "-n", 100, "--no-fit", "--strict", "--cores", 1)
    output = " ".join(project.sbcflow("check", "m.stan", *flags).split())
    assert "No sampler was tested" in output and "could have been missed" in output
    experiment = project.experiment("m")
    assert (len(experiment.fits), experiment.cause, project.batches()) == (0, None, {})
    assert experiment.summary.replications.tolist() == [400] * 6
    assert "No sampler was tested" in (project.results / "report.html").read_text()
    with pytest.raises(InputError, match="holds no estimates"):
        experiment.plot(kind="recovery")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sigma ~ lognormal(0,", "sigma ~ lognormal(0.4,", "about sigma. With the data"),
        ("mu ~ normal(0, 2)", "mu ~ normal(0, 1)", "as a narrower prior would"),
        ("real mu;", "real<lower=-1> mu;", "about mu. The model rules out"),
    ],
)
def test_a_wrong_model_is_blamed_with_its_variable(check, old, new, words):
    experiment, output = check(changed(old, new), fit=False)
    assert (experiment.verdict, experiment.cause) == ("fail", "model")
    assert words in experiment.explanation and words in output


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sized", "ridge", "walk"])
def test_a_wrong_prior_shows_among_correlated_parameters(check, name):
    experiment, _ = check(OTHERS[name], simulator=f"s.py:{name}", fit=False)
    assert experiment.summary.query("verdict == 'fail'").quantity.str.contains(", jointly").any()


@pytest.mark.slow
def test_a_large_vector_beside_an_empty_one_is_tested(check):
    assert "about mu[" in check(OTHERS["large"], simulator="s.py:large", fit=False)[1]


@pytest.mark.slow
def test_rounding_onto_a_bound_neither_fails_a_model_nor_excuses_one(check):
    own = {"simulator": "s.py:single", "fit": False, "replications": 500}
    experiment, output = check(OTHERS["single"], **own)
    assert experiment.verdict == "inconclusive" and "leaves out p," in output
    assert "simulator agree" not in output
    experiment, _ = check(OTHERS["single"].replace("real mu", "real<lower=0> mu"), **own)
    assert "disagree about mu. The model rules out" in experiment.explanation


def test_the_centred_schools_are_the_samplers_fault(check):
    own = {"simulator": f"{SCHOOLS}/simulate.stan", "data": f"{SCHOOLS}/data.json", "thin": "none"}
    experiment, output = check((SCHOOLS / "centred.stan").read_text(), **own)
    assert (experiment.verdict, experiment.cause) == ("fail", "sampler")
    assert "points to the sampler" in output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("z ~ normal(other, 0.1);", "", "cannot see data that the model ignores"),
        ("2 * mu", "3 * mu", "does not cover what fails"),
    ],
)
def test_the_sampler_is_not_blamed_for_what_the_check_cannot_see(check, old, new, words):
    experiment, _ = check(changed(old, new))
    assert (experiment.verdict, experiment.cause) == ("fail", None)
    assert words in experiment.explanation


@pytest.mark.slow
def test_it_needs_every_parameter(check):
    experiment, output = check(MODEL, simulator="s.py:lacking", replications=20)
    assert "agreement check was not run" in output and not experiment.explanation
    assert "does not produce other" in check(MODEL, 2, simulator="s.py:lacking", fit=False)[1]


def test_it_needs_a_log_density(project):
    project.configure({"m": NORMAL | {"fit": False}})
    assert "needs a model with a log density" in project.run(status=2)


@pytest.mark.slow
def test_a_filter_and_a_unit_vector_raise_no_alarm(check):
    assert check(MODEL, filter="s.py:positive", fit=False)[0].verdict == "pass"
    experiment, output = check(OTHERS["direction"], simulator="s.py:direction", fit=False)
    assert experiment.verdict == "pass" and "leaves out unit vectors: u" in output


@pytest.mark.slow
def test_thousands_of_parameters_share_a_row(check):
    experiment, _ = check(OTHERS["many"], simulator="s.py:many", fit=False)
    assert experiment.summary.quantity[::2].tolist() == ["agreement__(tau)", "agreement__(x)"]
    assert experiment.verdict == "pass"
    wrong = OTHERS["many"].replace("normal(0, tau)", "normal(tau, tau)")
    assert check(wrong, simulator="s.py:many", fit=False)[0].cause == "model"


@pytest.mark.slow
def test_right_models_of_every_constraint_pass(project):
    experiments = {
        model.stem: {"model": str(model), "simulator": f"{RIGHT}/simulators.py:{model.stem}"}
        for model in RIGHT.glob("*.stan")
    }
    project.configure({n: e | {"fit": False} for n, e in experiments.items()}, replications=100)
    project.run("--strict")
    assert [project.experiment(name).warnings for name in experiments] == [[]] * 10
