"""The generators that sbcflow adds to stanli, against their exact distributions."""

import numpy as np
import pytest
from scipy import special, stats

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError

CUTS, SCALE = np.array([-1, 0.5, 2]), "[[2, 0.5], [0.5, 1]]"


def ordered(cdf):
    return stats.rv_discrete(values=([1, 2, 3, 4], np.diff([0, *cdf(CUTS - 0.3), 1])))


def lkj(size, eta):
    shape = eta - 1 + size / 2
    return stats.beta(shape, shape, loc=-1, scale=2)


CASES = {
    "multinomial_rng([0.2, 0, 0.3, 0.5]', 9)[3]": stats.binom(9, 0.3),
    "sum(multinomial_rng([0.2, 0.3, 0.5, 0]', 9)[2:4])": stats.binom(9, 0.8),
    "multinomial_logit_rng([0, 1, 2]', 9)[3]": stats.binom(9, special.softmax([0, 1, 2])[2]),
    "dirichlet_multinomial_rng([1, 2, 3]', 9)[2]": stats.betabinom(9, 2, 4),
    "ordered_logistic_rng(0.3, [-1, 0.5, 2]')": ordered(special.expit),
    "ordered_probit_rng(0.3, [-1, 0.5, 2]')": ordered(special.ndtr),
    "discrete_range_rng(-2, 4)": stats.randint(-2, 5),
    "neg_binomial_rng(3, 0.5)": stats.nbinom(3, 1 / 3),
    "beta_proportion_rng(0.3, 5)": stats.beta(1.5, 3.5),
    "skew_normal_rng(1, 2, -3)": stats.skewnorm(-3, 1, 2),
    "pareto_rng(2, 3)": stats.pareto(3, scale=2),
    "rayleigh_rng(2)": stats.rayleigh(scale=2),
    "frechet_rng(3, 2)": stats.invweibull(3, scale=2),
    f"sum(multi_student_t_rng(3, [1, 2]', {SCALE}))": stats.t(3, 3, 2),
    "lkj_corr_cholesky_rng(4, 2)[3, 1]": lkj(4, 2),
    "lkj_corr_rng(4, 0.7)[3, 4]": lkj(4, 0.7),
    "lkj_corr_rng(3, 2)[2, 3]": lkj(3, 2),
    f"sum(wishart_rng(3.5, {SCALE}))": stats.chi2(3.5, scale=4),
    f"wishart_rng(3.5, {SCALE})[2, 2]": stats.chi2(3.5),
    f"inv_wishart_rng(5, {SCALE})[1, 1]": stats.invgamma(2, scale=1),
}


def simulator(project, code):
    Stanli().build(project.write("m.stan", code), project.folder)
    return Stanli().simulator(project.folder)


@pytest.mark.parametrize("call", CASES)
def test_draws_have_the_exact_distribution(project, call):
    program, data = simulator(project, f"generated quantities {{ real x = {call}; }}"), {}
    draws = np.array([program.simulate(data, seed)["x"] for seed in range(3000)])
    exact = CASES[call]
    mass = exact.pmf(draws) if hasattr(exact, "pmf") else 0
    uniforms = exact.cdf(draws) - np.random.default_rng(0).random(len(draws)) * mass
    assert stats.kstest(uniforms, "uniform").pvalue > 0.01 / len(CASES)


def test_they_join_a_functions_block_and_reach_includes(project):
    project.write("draw.stan", "array[2] int y = multinomial_rng([1, 0]', three());")
    code = """// A comment that mentions functions { first.
        functions { int three() { return 3; } }
        generated quantities {
        #include draw.stan
        }"""
    assert simulator(project, code).simulate({}, 1)["y"].tolist() == [3, 0]


def test_a_vectorised_call_is_reported(project):
    program = simulator(
        project, "generated quantities { array[2] real y = pareto_rng([1, 2], 3); }"
    )
    with pytest.raises(InputError, match="unsupported function pareto_rng"):
        program.simulate({}, 1)
