"""The generators that sbcflow adds to stanli, against their exact distributions."""

import numpy as np
import pytest
from scipy import special, stats

from sbcflow._engines.stanli import Stanli

CUTS, SCALE = np.array([-1, 0.5, 2]), "[[2, 0.5], [0.5, 1]]"
ROOT = "[[2, 0], [1, 3]]"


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
    f"square(wishart_cholesky_rng(3.5, {ROOT})[1, 1])": stats.chi2(3.5, scale=4),
    f"square(inv_wishart_cholesky_rng(5, {ROOT})[1, 1])": stats.invgamma(2, scale=2),
    f"multi_student_t_cholesky_rng(3, [1, 2]', {ROOT})[2]": stats.t(3, 2, 10**0.5),
    "exp_mod_normal_rng(1, 2, 0.25)": stats.exponnorm(2, 1, 2),
    "skew_double_exponential_rng(1, 2, 0.2)": stats.laplace_asymmetric(0.5, 1, 2.5),
    "inv_chi_square_rng(5)": stats.invgamma(2.5, scale=0.5),
    "scaled_inv_chi_square_rng(5, 2)": stats.invgamma(2.5, scale=10),
    "loglogistic_rng(2, 3)": stats.fisk(3, scale=2),
    "pareto_type_2_rng(1, 2, 3)": stats.lomax(3, 1, 2),
    "von_mises_rng(0, 1.5)": stats.vonmises(1.5),
    "von_mises_rng(1, 50)": stats.vonmises(50, 1),
    "von_mises_rng(-1, 0.5)": stats.vonmises(0.5, 2 * np.pi - 1),
    "hypergeometric_rng(5, 4, 7)": stats.hypergeom(11, 4, 5),
    "beta_neg_binomial_rng(3, 5, 2)": stats.betanbinom(3, 5, 2),
    "yule_simon_rng(2.5)": stats.yulesimon(2.5),
    "bernoulli_logit_glm_rng([[1, 2], [3, 1]], [0, -1]', [1, -1]')[2]": stats.bernoulli(
        special.expit(1)
    ),
    "pareto_rng([1, 2], 3)[2]": stats.pareto(3, scale=2),
    "skew_normal_rng({5, 1}, 2, [0, -3]')[2]": stats.skewnorm(-3, 1, 2),
    "rayleigh_rng(pareto_rng({1.0, 2.0}, 1e9))[2]": stats.rayleigh(scale=2),
    "neg_binomial_rng({1, 3}, 0.5)[2]": stats.nbinom(3, 1 / 3),
    "discrete_range_rng({0, -2}, 4)[2]": stats.randint(-2, 5),
    f"sum(multi_normal_rng({{[0, 0]', [1, 2]'}}, {SCALE})[2])": stats.norm(3, 2),
    f"multi_normal_cholesky_rng({{[0, 0], [1, 2]}}, {ROOT})[2, 1]": stats.norm(1, 2),
    f"sum(multi_student_t_rng(3, {{[0, 0]', [1, 2]'}}, {SCALE})[2])": stats.t(3, 3, 2),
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


def test_the_hidden_states_of_a_markov_chain(project):
    omega, moves, start = (
        np.array([[0.2, 0.7, 0.1], [0.6, 0.3, 0.5]]),
        np.array([[0.9, 0.1], [0.4, 0.6]]),
        [0.3, 0.7],
    )
    paths = np.einsum(
        "a,a,ab,b,bc,c->abc", start, omega[:, 0], moves, omega[:, 1], moves, omega[:, 2]
    )
    given = f"log({omega.tolist()}), {moves.tolist()}, {start}'"
    code = f"""generated quantities {{ real total = hmm_marginal({given});
        matrix[2, 3] p = hmm_hidden_state_prob({given});
        array[3] int z = hmm_latent_rng({given}); }}"""
    program, data = simulator(project, code), {}
    draws = [program.simulate(data, seed) for seed in range(3000)]
    assert draws[0]["total"] == pytest.approx(np.log(paths.sum()))
    paths /= paths.sum()
    assert draws[0]["p"][:, 1] == pytest.approx(paths.sum(axis=(0, 2)))
    seen = np.bincount([(each["z"] - 1) @ [4, 2, 1] for each in draws], minlength=8)
    assert stats.chisquare(seen, 3000 * paths.ravel()).pvalue > 0.001


def test_other_functions_have_their_known_values(project):
    a, x, z = np.array([[1, 2], [3, 5], [-1, 0.5]]), np.array([0, 0.4, 1.5]), np.array([1, 3.0])
    q, r = np.linalg.qr(a)
    signs, lags = np.sign(np.diag(r)), x[:, None] - z
    inputs = "{0, 0.4, 1.5}, {1.0, 3.0}"
    expected = {
        "log_mix([0.2, 0.3, 0.5]', {-1.0, -2, -4})": np.log(np.exp([-1, -2, -4]) @ [0.2, 0.3, 0.5]),
        "log_mix(0.2, -1, -2)": np.log(np.exp([-1, -2]) @ [0.2, 0.8]),
        "int_step(0) + 2 * int_step(0.5)": 2,
        "chol2inv([[2, 0], [1, 3]])": np.linalg.inv([[4, 2], [2, 10]]),
        f"qr_thin_Q({a.tolist()})": q * signs,
        f"qr_thin_R({a.tolist()})": r * signs[:, None],
        f"gp_exp_quad_cov({inputs}, 2, 0.7)": 4 * np.exp(-0.5 * (lags / 0.7) ** 2),
        f"gp_periodic_cov({inputs}, 2, 0.7, 3)": 4
        * np.exp(-2 * (np.sin(np.pi * lags / 3) / 0.7) ** 2),
        f"gp_dot_prod_cov({inputs}, 2)": 4 + np.outer(x, z),
    }
    for call, value in expected.items():
        stated = f"matrix{list(np.shape(value))}" if np.ndim(value) else "real"
        program = simulator(project, f"generated quantities {{ {stated} x = {call}; }}")
        assert program.simulate({}, 1)["x"] == pytest.approx(value), call
