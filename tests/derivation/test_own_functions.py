"""A program's own generators, its generated quantities, and a truncation behind a shift."""

import numpy as np
import pytest
from deriving import derived, new_data, prior_draws, program
from scipy import stats

from sbcflow._errors import InputError

FUNCTIONS = """
    real own_lpdf(vector y, real rate) { return sum(log(rate) - rate * y); }
    real own_rng(real rate) { return -log(uniform_rng(0, 1)) / rate; }
"""
OWN = program(
    "vector[5] y;",
    "real<lower=0> rate;",
    "rate ~ gamma(3, 1); y ~ own(rate);",
    functions=FUNCTIONS,
)
SHIFTED = "target += lognormal_lpdf(y - lag | 0, 1) - lognormal_lcdf({} | 0, 1);"
GENERATED = """
    generated quantities {
      real ratio = mu / sigma;
      real y_rep = normal_rng(mu, sigma), beyond = y_rep + mu, log_lik = normal_lpdf(y | mu, sigma);
      real by_chance = mu, unset, constant = 1;
      vector[2] both;
      if (bernoulli_rng(0.5)) by_chance = sigma;
      for (i in 1:2) { real power = sigma ^ i; both[i] = power; }
      real skipped = mu;
      for (i in 1:2) { if (bernoulli_rng(0.5)) continue; skipped += sigma; }
    }
"""
NORMAL = program(
    "vector[2] y;",
    "real mu; real<lower=0> sigma;",
    "mu ~ normal(0, 1); sigma ~ lognormal(0, 0.3); y ~ normal(mu, sigma);",
)


def test_an_own_density_is_drawn_from_by_its_own_generator(project):
    drawn = prior_draws(project, OWN)
    assert stats.kstest((drawn["y"] * drawn["rate"][:, None]).ravel(), "expon").pvalue > 0.001
    new = new_data(project, OWN, {"y": np.ones(5)}, {"rate": 2.0})
    assert stats.kstest(2 * new["y_new"].ravel(), "expon").pvalue > 0.001


def test_one_that_wraps_a_density_of_stans_too(project):
    functions = """
        real folded_lpdf(real y, real s) { return log2() + normal_lpdf(abs(y) | 0, s); }
        real folded_rng(real s) { return abs(normal_rng(0, s)); }
    """
    code = program("real y;", "real<lower=1, upper=2> s;", "y ~ folded(s);", functions=functions)
    drawn = prior_draws(project, code)
    assert stats.kstest(drawn["y"] / drawn["s"], "halfnorm").pvalue > 0.001


@pytest.mark.parametrize("data", ["{}", '{"y": [0.2, 0.5, 0.1, 1, 0.3]}'])
def test_a_wrong_generator_is_named_and_earns_no_pass(project, data):
    project.write("m.stan", OWN.replace("/ rate", "* rate"))
    project.write("d.json", data)
    said = project.sbcflow("check", "m.stan", "--data", "d.json", "-n", 25, "--cores", 1)
    assert "own_rng does not draw from its own density" in " ".join(said.split())
    assert project.experiment("m").verdict != "pass"
    assert project.experiment("m").cause is None


def test_a_shift_in_both_the_value_and_the_bound_cuts_at_a_fixed_place(project):
    def code(bound):
        return program("real y;", "real<lower=0, upper=1> lag;", SHIFTED.format(bound))

    drawn, exact = prior_draws(project, code("2 - lag")), stats.lognorm(1)
    shares = exact.cdf(drawn["y"] - drawn["lag"]) / exact.cdf(2 - drawn["lag"])
    assert stats.kstest(shares, "uniform").pvalue > 0.001
    for bound in ("2", "2 + lag", "3 - 2 * lag"):
        with pytest.raises(InputError, match="a parameter moves this truncation"):
            derived(project, code(bound), {}, "prior")


@pytest.mark.parametrize("truths", ["prior", "posterior"])
def test_generated_functions_of_the_parameters_are_ranked(project, truths):
    project.write("m.stan", NORMAL + GENERATED)
    project.write("d.json", '{"y": [0.5, 1]}')
    flags = ("check", "m.stan", "--data", "d.json", "--truths", truths, "--cores", 1, "-n", 15)
    project.sbcflow(*flags, "--strict")
    truth = project.experiment("m").ranks.pivot(index="replication", columns="quantity").truth
    assert set(truth) == {"mu", "sigma", "ratio", "both[1]", "both[2]"}
    assert np.allclose(truth["ratio"], truth["mu"] / truth["sigma"])
    assert "no random number" in project.sbcflow(*flags, "--quantities", "y_rep", status=2)


def test_a_simulator_that_lacks_a_parameter_is_shown_its_lines(project):
    code = program(
        "real y;", "real z;", "z ~ normal(0, 1); y ~ normal(u, 1);", transformed="real u = 2 * z;"
    )
    project.write("m.stan", code)
    project.write("s.py", "def f(r, d): return {'u': (u := r.normal(0, 2)), 'y': r.normal(u)}")
    flags = ("check", "m.stan", "--simulator", "s.py:f", "--cores", 1, "-n", 10)
    for said in (project.sbcflow(*flags), project.sbcflow(*flags, "--no-fit", status=2)):
        lines = [line.strip() for line in said.splitlines()]
        assert {"z = normal_rng(0, 1);", "u = 2 * z;", "return {..., 'z': z}"} < set(lines)
