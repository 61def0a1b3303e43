"""Parameters from the prior, against the joint that the model defines."""

import numpy as np
import pytest
from deriving import built, derived, prior_draws, program, stacked
from project import MODELS
from scipy import stats

from sbcflow._engines.stanli import Stanli
from sbcflow._inputs.data import load_data


class Weighted:
    """The distribution with a density in proportion to `weight`."""

    def __init__(self, weight, low=0, high=1):
        grid = np.linspace(low, high, 4001)[1:]
        self.cdf = lambda x: np.interp(x, grid, np.cumsum(weight(grid)) / weight(grid).sum())


UNIT = "real<lower=0, upper=1> x;"
# The parameters, the model, and the distribution of x or of its first element.
CASES = {
    "out of order": ("real x; real m;", "x ~ normal(m, 4); m ~ normal(1, 3);", stats.norm(1, 5)),
    "half": ("real<lower=0> x;", "x ~ cauchy(0, 2);", stats.halfcauchy(0, 2)),
    "negative half": ("real<upper=0> x;", "x ~ normal(0, 1);", stats.truncnorm(-np.inf, 0)),
    "cut": ("vector<lower=1, upper=2>[2] x;", "x ~ normal(0, 1);", stats.truncnorm(1, 2)),
    "an angle": (
        "real<lower=-pi(), upper=pi()> x;",
        "x ~ von_mises(-2, 1);",
        Weighted(lambda x: np.exp(np.cos(x + 2)), -np.pi, np.pi),
    ),
    "in either branch": (
        "real m; real x;",
        "m ~ normal(0, 1); if (m > 0) x ~ uniform(0, 1); else x ~ uniform(1, 2);",
        stats.uniform(0, 2),
    ),
    "implicit uniform": ("matrix<lower=-1, upper=3>[2, 2] x;", "", stats.uniform(-1, 4)),
    "partly uniform": ("vector<lower=0, upper=1>[2] x;", "x[2] ~ beta(9, 1);", stats.uniform()),
    "triangle": (f"{UNIT} real<lower=0, upper=1 - x> z;", "", stats.beta(1, 2)),
    "cut by another": (
        f"{UNIT} real<lower=0> z;",
        "z ~ normal(4 * x - 2, 1);",
        Weighted(lambda x: stats.norm.cdf(4 * x - 2)),
    ),
    "rescaled by the model": (
        f"{UNIT} real<lower=0> z;",
        "z ~ normal(4 * x - 2, 1) T[0, ];",
        stats.uniform(),
    ),
    "rescaled by hand": (
        f"{UNIT} real<lower=0> z;",
        "target += normal_lpdf(z | 4 * x - 2, 1) - normal_lccdf(0.0 | 4 * x - 2, 1);",
        stats.uniform(),
    ),
    "a normaliser with no bound": (
        "real x;",
        "target += normal_lpdf(x | 0, 1) - normal_lccdf(0 | 0, 1);",
        stats.norm(),
    ),
    "the other half's normaliser": (
        "real<lower=0> x;",
        "target += cauchy_lpdf(x | 0, 2) - cauchy_lcdf(0 | 0, 2);",
        stats.halfcauchy(0, 2),
    ),
    "rejected": (UNIT, 'if (x > 0.5) reject("too large");', stats.uniform(0, 0.5)),
    "ordered": ("ordered[3] x;", "x ~ uniform(0, 1);", stats.beta(1, 3)),
    "ordered, unlike": (
        "ordered[2] x;",
        "x[1] ~ uniform(0, 1); x[2] ~ beta(2, 1);",
        Weighted(lambda x: 1 - x**2),
    ),
    "positive ordered": ("positive_ordered[2] x;", "x ~ exponential(1);", stats.expon(0, 0.5)),
    "simplex": ("array[2] simplex[3] x;", "", stats.beta(1, 2)),
    "dirichlet": ("simplex[3] x;", "x ~ dirichlet([2, 3, 4]');", stats.beta(2, 7)),
    "unit vector": ("unit_vector[3] x;", "", stats.uniform(-1, 2)),
    "sum to zero": ("sum_to_zero_vector[4] x;", "x ~ normal(0, 2);", stats.norm(0, 3**0.5)),
    "wishart": ("cov_matrix[2] x;", "x ~ wishart(4, identity_matrix(2));", stats.chi2(4)),
    "offset": ("real<offset=3, multiplier=2> x;", "x ~ normal(1, 1);", stats.norm(1, 1)),
    "linear": ("real x;", "real z = 10 * x + 1; z ~ normal(0, 5);", stats.norm(-0.1, 0.5)),
    "random walk": (
        "vector[3] x;",
        "x[3] ~ normal(0, 1); for (k in 1:2) x[3 - k] ~ normal(x[4 - k], 1);",
        stats.norm(0, 3**0.5),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_form_of_prior(project, name):
    parameters, model, exact = CASES[name]
    x = prior_draws(project, program(parameters=parameters, model=model))["x"]
    assert stats.kstest(x.reshape(len(x), -1)[:, 0], exact.cdf).pvalue > 0.01 / len(CASES)


def test_a_bound_on_a_transformed_parameter_cuts_the_joint(project):
    code = program(
        parameters=f"{UNIT} real<lower=0, upper=1> z;", transformed="real<lower=0> d = z - x;"
    )
    assert stats.kstest(prior_draws(project, code)["x"], stats.beta(1, 2).cdf).pvalue > 0.001


def test_a_cholesky_factor(project):
    code = program(parameters="cholesky_factor_corr[3] L;", model="L ~ lkj_corr_cholesky(2);")
    correlations = prior_draws(project, code)["L"][:, 1, 0]
    assert stats.kstest(correlations, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.001


def test_an_empty_parameter_needs_no_prior(project):
    code = program("int K;", "vector[K] b; real x;", "x ~ normal(sum(b), 1);")
    assert prior_draws(project, code, {"K": 0}, 2)["x"].shape == (2,)


def test_counts_that_would_overflow_are_drawn_again(project):
    code = program("array[2] int y;", "real x;", "x ~ uniform(0, 40); y ~ poisson_log(x);")
    x = prior_draws(project, code, count=500)["x"]
    assert stats.kstest(x, stats.uniform(0, np.log(1e9)).cdf).pvalue > 0.001


def test_a_negative_rate_is_drawn_again(project):
    code = program("int y;", "real x;", "x ~ uniform(-0.02, 1); y ~ poisson(x);")
    assert prior_draws(project, code, count=500)["x"].min() > 0


def test_only_small_transformed_parameters_are_ranked(project):
    transformed = "real twice = 2 * x; vector[500] each = rep_vector(x, 500);"
    assert derived(project, program(parameters=UNIT, transformed=transformed), {}).ranked == [
        "x",
        "twice",
    ]


@pytest.mark.parametrize(
    ("folder", "model", "data"),
    [
        ("regression", "model.stan", "data.yaml"),
        ("eight_schools", "centred.stan", "data.json"),
        ("eight_schools", "non_centred.stan", "data.json"),
        ("starter", "model.stan", "data.json"),
    ],
)
def test_they_match_the_shipped_simulators(project, folder, model, data):
    data = load_data([str(MODELS / folder / data)])
    ours = prior_draws(project, MODELS / folder / model, data)
    simulator = Stanli().simulator(built(project, (MODELS / folder / "simulate.stan").read_text()))
    theirs = stacked([simulator.simulate(data, seed) for seed in range(2000, 4000)])
    names = sorted(ours.keys() & theirs.keys())
    assert "y" in names
    tables = [
        np.column_stack([each[n].reshape(2000, -1) for n in names]) for each in (ours, theirs)
    ]
    # Differences of neighbours too, which see the dependence between them.
    tables = [np.column_stack([table, np.diff(table)]) for table in tables]
    assert stats.ks_2samp(*tables).pvalue.min() > 0.002 / tables[0].shape[1]
