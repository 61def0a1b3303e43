"""New data at given parameters, against their exact distributions."""

import numpy as np
import pytest
from deriving import derived, new_data, prior_draws, program
from scipy import special, stats

X = np.array([[1, 0.5], [-1, 2], [0.5, 0.5]])
TRUTH = {"a": 0.4, "s": 0.7, "b": np.array([0.3, -0.2])}
MU = 0.4 + X @ TRUTH["b"]
P = special.expit(0.4)
PRIORS = "a ~ normal(0, 1); s ~ lognormal(0, 0.3); b ~ normal(0, 1);"
REALS, POSITIVE = ("vector[3] y;", [0.5, -1, 2]), ("vector<lower=0>[3] y;", [0.5, 1, 2])
COUNTS, CLASSES = ("array[3] int<lower=0> y;", [0, 1, 1]), ("array[3] int y;", [1, 2, 1])
EACH = "for (n in 1:3)"


def table(*masses, start=0):
    return stats.rv_discrete(
        values=(np.arange(len(masses)) + start, np.divide(masses, sum(masses)))
    )


class Mixed:
    def __init__(self, share, first, second):
        self.cdf = lambda x: share * first.cdf(x) + (1 - share) * second.cdf(x)


class Cut:
    def __init__(self, whole, low, high):
        self.cdf = lambda x: (whole.cdf(x) - whole.cdf(low)) / (whole.cdf(high) - whole.cdf(low))


POISSON = stats.poisson(np.exp(0.7)).pmf(np.arange(30))
# The declaration and the real values, the likelihood, and the distribution of the second value.
CASES = {
    "vectorised": (REALS, "y ~ normal(a + X * b, s);", stats.norm(MU[1], 0.7)),
    "scalars": (REALS, "target += student_t_lupdf(y | 3, a, s);", stats.t(3, 0.4, 0.7)),
    "loop": (REALS, f"{EACH} y[n] ~ logistic(a + X[n] * b, s);", stats.logistic(MU[1], 0.7)),
    "branch": (
        REALS,
        f"{EACH} if (X[n, 1] > 0) y[n] ~ normal(a, 1); else y[n] ~ gumbel(a, s);",
        stats.gumbel_r(0.4, 0.7),
    ),
    "indexed": (REALS, "y[{1, 3}] ~ normal(a, 1); y[2:2] ~ cauchy(a, s);", stats.cauchy(0.4, 0.7)),
    "segment": (
        REALS,
        "head(y, 1) ~ normal(a, 1); segment(y, 2, 2) ~ normal(0, s);",
        stats.norm(0, 0.7),
    ),
    "glm": (REALS, "y ~ normal_id_glm(X, a, b, s);", stats.norm(MU[1], 0.7)),
    "logit glm": (
        COUNTS,
        "y ~ bernoulli_logit_glm(X, a, b);",
        stats.bernoulli(special.expit(MU[1])),
    ),
    "count glm": (COUNTS, "y ~ poisson_log_glm(X, a, b);", stats.poisson(np.exp(MU[1]))),
    "dispersed glm": (
        COUNTS,
        "y ~ neg_binomial_2_log_glm(X, a, b, s);",
        stats.nbinom(0.7, 0.7 / (0.7 + np.exp(MU[1]))),
    ),
    "categorical glm": (
        CLASSES,
        "y ~ categorical_logit_glm(X, [0, a]', append_col(b, -b));",
        table(*np.exp([MU[1] - 0.4, 0.8 - MU[1]]), start=1),
    ),
    "ordinal": (
        CLASSES,
        "y ~ ordered_logistic(X * b, [a, a + s]');",
        table(*np.diff([0, *special.expit(np.array([0.4, 1.1]) - MU[1] + 0.4), 1]), start=1),
    ),
    "binomial": (COUNTS, "y ~ binomial_logit(5, a);", stats.binom(5, P)),
    "multinomial": (
        COUNTS,
        "y ~ multinomial_logit([0, a, 0]');",
        stats.binom(2, 1 / (1 + 2 * np.exp(-0.4))),
    ),
    "multivariate": (
        REALS,
        "y ~ multi_normal_prec(a + X * b, s * identity_matrix(3));",
        stats.norm(MU[1], 0.7**-0.5),
    ),
    "truncated": (
        POSITIVE,
        "y ~ normal(a, s) T[0.2, 3];",
        stats.truncnorm(-2 / 7, 26 / 7, 0.4, 0.7),
    ),
    "far tail": (
        ("vector[3] y;", [5, 6, 7]),
        "y ~ normal(a, s) T[4.6, ];",
        stats.truncnorm(6, np.inf, 0.4, 0.7),
    ),
    "bounded lower tail": (
        ("vector[3] y;", [0.1, 0.2, 0.1]),
        f"{EACH} y[n] ~ lognormal(a, s) T[, 0.4];",
        Cut(stats.lognorm(0.7, 0, np.exp(0.4)), 0, 0.4),
    ),
    "bounded upper tail": (
        ("vector[3] y;", [0.98] * 3),
        f"{EACH} y[n] ~ beta(s, 2) T[0.9, ];",
        Cut(stats.beta(0.7, 2), 0.9, 1),
    ),
    "moving tail": (
        ("vector[3] y;", [2.01] * 3),
        f"{EACH} y[n] ~ pareto(2, s) T[, 2.1];",
        Cut(stats.pareto(0.7, 0, 2), 2, 2.1),
    ),
    "normaliser": (
        POSITIVE,
        "y ~ normal(a, s); target += -3 * normal_lccdf(0 | a, s);",
        stats.truncnorm(-4 / 7, np.inf, 0.4, 0.7),
    ),
    "truncated count": (
        CLASSES,
        f"{EACH} y[n] ~ poisson(exp(s)) T[1, 3];",
        table(*POISSON[1:4], start=1),
    ),
    "log": (
        POSITIVE,
        "log(y) ~ normal(a, s); target += -sum(log(y));",
        stats.lognorm(0.7, 0, np.exp(0.4)),
    ),
    "residual": (REALS, "2 * (y - a) ~ normal(0, s);", stats.norm(0.4, 0.35)),
    "shifted count": (CLASSES, f"{EACH} y[n] - 1 ~ poisson(s);", stats.poisson(0.7, loc=1)),
    "log_mix": (
        REALS,
        f"""{EACH} target += log_mix(
            inv_logit(a), normal_lpdf(y[n] | -2, s), cauchy_lpdf(y[n] | 2, 1));""",
        Mixed(P, stats.norm(-2, 0.7), stats.cauchy(2, 1)),
    ),
    "log_sum_exp": (
        REALS,
        f"""{EACH} {{ vector[2] parts = log_softmax([a, 0]');
            for (k in 1:2) parts[k] += normal_lpdf(y[n] | 10 * b[k], s);
            target += log_sum_exp(parts); }}""",
        Mixed(P, stats.norm(3, 0.7), stats.norm(-2, 0.7)),
    ),
    "zero inflation": (
        COUNTS,
        f"""{EACH} if (y[n] == 0) target += log_mix(inv_logit(a), 0, poisson_log_lpmf(0 | s));
            else target += log1m_inv_logit(a) + poisson_log_lpmf(y[n] | s);""",
        table(P + (1 - P) * POISSON[0], *(1 - P) * POISSON[1:]),
    ),
    "hurdle": (
        COUNTS,
        f"""{EACH} if (y[n] > 0) {{ 0 ~ bernoulli_logit(a); y[n] ~ poisson(exp(s)) T[1, ]; }}
            else 1 ~ bernoulli_logit(a);""",
        table(P, *(1 - P) * POISSON[1:] / POISSON[1:].sum()),
    ),
    "own probabilities": (
        COUNTS,
        f"{EACH} target += log_inv_logit(a) + y[n] * log1m_inv_logit(a);",
        stats.nbinom(1, P),
    ),
}


def model(declaration, likelihood, **blocks):
    parameters = "real a; real<lower=0> s; vector[2] b;"
    return program(f"matrix[3, 2] X; {declaration}", parameters, PRIORS + likelihood, **blocks)


def is_from(draws, exact):
    mass = exact.pmf(draws) if hasattr(exact, "pmf") else 0
    uniforms = exact.cdf(draws) - np.random.default_rng(0).random(len(draws)) * mass
    return stats.kstest(uniforms, "uniform").pvalue > 0.01 / 40


@pytest.mark.parametrize("name", CASES)
def test_each_form_of_likelihood(project, name):
    (declaration, y), likelihood, exact = CASES[name]
    count = 100 if name.endswith("tail") else 1500
    drawn = new_data(project, model(declaration, likelihood), {"X": X, "y": y}, TRUTH, count)
    assert is_from(drawn["y_new"][:, 1], exact)


def test_a_transform_in_the_transformed_data_is_undone(project):
    code = model(POSITIVE[0], "z ~ normal(a, s);", fixed="vector[3] z = log10(y + 1) * 2;")
    drawn = new_data(project, code, {"X": X, "y": POSITIVE[1]}, TRUTH)["y_new"]
    assert is_from(2 * np.log10(drawn[:, 0] + 1), stats.norm(0.4, 0.7))


def test_one_that_cannot_be_undone_is_itself_the_outcome(project):
    fixed = "real m = mean(y); vector[3] z = (y - m) / sd(y);"
    code, data = model(REALS[0], "z ~ normal(a, s);", fixed=fixed), {"X": X, "y": REALS[1]}
    assert is_from(new_data(project, code, data, TRUTH)["z_new"][:, 0], stats.norm(0.4, 0.7))
    assert "values of z" in derived(project, code, data).notes[0]


def test_a_models_own_functions_are_looked_into(project):
    functions = """real part_lpdf(array[] real y, int from, int to, real a) {
        real total = 0; for (n in 1:size(y)) total += normal_lupdf(y[n] | a, 2); return total; }"""
    code = model(
        "array[3] real y;", "target += reduce_sum(part_lupdf, y, 1, a);", functions=functions
    )
    drawn = new_data(project, code, {"X": X, "y": REALS[1]}, TRUTH)
    assert is_from(drawn["y_new"][:, 2], stats.norm(0.4, 2))


# Each gives standard normal errors, from the new values.
RECURSIONS = {
    "in order": (
        "y[1] ~ normal(0, 1); for (n in 2:3) y[n] ~ normal(a * y[n - 1], s);",
        lambda y: (y[2] - 0.4 * y[1]) / 0.7,
    ),
    "vectorised": (
        "y[2:3] ~ normal(a * y[1:2], s); y[1] ~ normal(a, 1);",
        lambda y: (y[2] - 0.4 * y[1]) / 0.7,
    ),
    "with a threshold": (
        """y[1] ~ normal(0, 1);
        for (n in 2:3) if (y[n - 1] > 0) y[n] ~ normal(a, s); else y[n] ~ normal(-a, s);""",
        lambda y: (y[2] - 0.4 * np.sign(y[1])) / 0.7,
    ),
    "through a scale": (
        """vector[3] v; v[1] = 1; for (n in 2:3) v[n] = s + square(y[n - 1]) + v[n - 1];
        y ~ normal(0, sqrt(v));""",
        lambda y: y[2] / np.sqrt(2.4 + y[0] ** 2 + y[1] ** 2),
    ),
    "through errors": (
        "vector[3] e; e[1] = y[1]; for (n in 2:3) e[n] = y[n] - a * e[n - 1]; e ~ normal(0, s);",
        lambda y: (y[2] - 0.4 * (y[1] - 0.4 * y[0])) / 0.7,
    ),
    "through whole vectors": (
        "vector[3] before = append_row(0, cumulative_sum(y)[1:2]); y ~ normal(a + before, s);",
        lambda y: (y[2] - 0.4 - y[0] - y[1]) / 0.7,
    ),
}


@pytest.mark.parametrize("name", RECURSIONS)
def test_a_recursion_uses_the_new_values(project, name):
    likelihood, error = RECURSIONS[name]
    drawn = new_data(project, model(REALS[0], likelihood), {"X": X, "y": [9, -9, 9]}, TRUTH)
    assert is_from(error(drawn["y_new"].T), stats.norm())


def test_values_without_a_distribution_stay(project):
    code = model(REALS[0], "for (n in 2:3) y[n] ~ normal(a * y[n - 1], s);")
    data = {"X": X, "y": [9, 0, 0]}
    drawn = new_data(project, code, data, TRUTH)["y_new"]
    assert (drawn[:, 0] == 9).all()
    assert is_from(drawn[:, 1], stats.norm(3.6, 0.7))
    assert "keep their real values" in derived(project, code, data).notes[0]


@pytest.mark.parametrize(
    ("kind", "code", "likelihood"),
    [
        ("real", -99, "if (y[n] != -99) y[n] ~ normal(a, s);"),
        ("real", 999, "{ if (y[n] == 999) continue; y[n] ~ normal(a, s); }"),
        ("real", 999, "if (y[n] != 999) y[n] ~ normal(a, s);"),
        ("real", np.nan, "if (!is_nan(y[n])) y[n] ~ normal(a, s);"),
        ("int", -1, "if (y[n] >= 0) y[n] ~ poisson(s);"),
        ("int", -1, "if (y[n] != -1) target += log_inv_logit(a) + y[n] * log1m_inv_logit(a);"),
    ],
)
def test_missing_values_stay_missing(project, kind, code, likelihood):
    source, data = model(f"array[3] {kind} y;", EACH + likelihood), {"X": X, "y": [1, code, 0]}
    posterior = new_data(project, source, data, TRUTH, 30)["y_new"]
    for drawn in (posterior, prior_draws(project, source, data, 30)["y"]):
        np.testing.assert_array_equal(drawn[:, 1], code)
        assert drawn[:, [0, 2]].std(axis=0).all()


def test_a_rejection_that_new_data_ignore_is_told(project):
    code = model(REALS[0], 'y ~ normal(a, s); if (min(y) < -5) reject("");')
    assert "What line 6 of" in derived(project, code, {"X": X, "y": REALS[1]}).notes[0]


def test_bounds_that_the_density_ignores_are_lifted(project):
    derivation = derived(project, model(POSITIVE[0], "y ~ normal(a, s);"), {"X": X, "y": [0.1] * 3})
    assert "does not keep to its declared bounds" in derivation.notes[0]
    assert "vector[3] y_new" in derivation.programs["model"]


def test_names_that_are_taken_are_avoided(project):
    code = model("vector[3] y; real y_new;", "for (i in 1:3) y[i] ~ normal(a + y_new, s);")
    drawn = new_data(project, code, {"X": X, "y": REALS[1], "y_new": 5}, TRUTH)
    assert is_from(drawn["y_new_2"][:, 0], stats.norm(5.4, 0.7))
