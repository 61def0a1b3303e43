"""What cannot be derived is refused with its line, the reason and a remedy."""

import re

import pytest
from deriving import derived, program

from sbcflow._errors import InputError
from sbcflow._stan.simulator_generation.distributions import ALIASES

Y = {"y": [0.5, -1.0, 2.0], "k": [1, 0, 2]}
DATA, PARAMETERS = "vector[3] y; array[3] int k;", "real a; real<lower=0> s;"
PRIORS = "a ~ normal(0, 1); s ~ exponential(1);"
EACH = "for (n in 1:3)"

# On line 6 of each.
LIKELIHOODS = {
    "weighted": ("target += 2 * normal_lpdf(y | a, s);", "is not a density"),
    "by hand": ("target += -3 * log(s) - dot_self(y - a) / s;", "is not a density"),
    "a sum": ("sum(y) ~ normal(a, s);", "is not a density"),
    "scaled by a parameter": ("y / s ~ normal(a, 1);", "data and parameters together"),
    "whole numbers": ("k ~ normal(a, s);", "is not a density"),
    "twice": ("y ~ normal(a, s); y ~ normal(a, 1);", "given a distribution twice"),
    "overlapping": (
        "y[1:2] ~ normal(a, s); y[2:3] ~ normal(a, 1);",
        "do not have the model's density",
    ),
    "its own mean": ("real m = mean(y); y ~ normal(a + m, s);", "depends on its own values"),
    "itself": (f"{EACH} y[n] ~ normal(a * y[n + 0], s);", "depends on its own values"),
    "a ring": (f"{EACH} y[n] ~ normal(a * y[n % 3 + 1], s);", "depends on its own values"),
    "weights": (
        f"{EACH} target += log_sum_exp(a + normal_lpdf(y[n] | 0, s), normal_lpdf(y[n] | 1, s));",
        "probabilities of y sum to",
    ),
    "no normaliser": (f"{EACH} target += k[n] * a - lgamma(k[n] + 1);", "probabilities of k sum"),
    "a wrong normaliser": (
        "target += normal_lpdf(y | a, s) - normal_lccdf(-2 | a, s);",
        "do not have the model's density",
    ),
    # Each is wrong only in a branch that the numerical check would hardly take.
    "rarely twice": ("if (a > 4) y ~ normal(a, 1); y ~ normal(a, s);", "decides how many"),
    "rarely not": (f"{EACH} {{ if (a > 4) break; y[n] ~ normal(a, s); }}", "decides how many"),
    "twice by another outcome": (
        f"k ~ poisson(s); y ~ normal(a, s); {EACH} if (k[n] > 30) y[n] ~ normal(0, s);",
        "decides how many",
    ),
    "skipped by its value": (
        f"{EACH} {{ if (y[n] > 40) continue; y[n] ~ normal(a, s); }}",
        "a test of its own value",
    ),
    "moved by its value": (
        f"{EACH} {{ real m = y[n] > 40 ? 0 : a; y[n] ~ normal(m, s); }}",
        "a test of its own value",
    ),
    "a hurdle that leaks": (
        f"""{EACH} if (y[n] > 0) target += log(0.5) + normal_lpdf(y[n] | a + 9, 1); """
        "else target += log(0.5);",
        "a test of its own value",
    ),
}
PRIOR_FAULTS = {
    "flat": ("s ~ exponential(1);", "line 4: .* a has an improper prior"),
    "a curve": (
        "a ~ normal(0, 1); log(s) ~ normal(0, 1); target += -log(s);",
        "line 6: .* not a prior",
    ),
    "by hand": (f"{PRIORS} target += -square(a * s);", "line 6: .* not a prior"),
    "two": (f"{PRIORS} a ~ cauchy(0, 1);", "line 6: .* 'a' is given a distribution twice"),
    "rarely two": (f"if (a > 4) s ~ gamma(9, 1); {PRIORS}", "line 6: .* `a > 4` decides how many"),
    "from the data": (
        "a ~ normal(mean(y), 1); s ~ exponential(1);",
        "line 6: .* depend on each other",
    ),
    "each other": ("a ~ normal(0, s); s ~ lognormal(a, 1);", "line 6: .* depend on each other"),
    "vague": ("a ~ normal(0, 1); s ~ gamma(0.001, 0.001);", "too extreme"),
    "no room": (f'{PRIORS} if (a < 6) reject("");', "nearly every draw"),
}


def refusal(project, code, data, truths):
    with pytest.raises(InputError) as raised:
        derived(project, code, data, truths)
    return str(raised.value)


@pytest.mark.parametrize("truths", ["prior", "posterior"])
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "no normaliser" else ())
        for name in LIKELIHOODS
    ],
)
def test_a_likelihood_that_is_no_recipe_for_data(project, name, truths):
    likelihood, reason = LIKELIHOODS[name]
    message = refusal(project, program(DATA, PARAMETERS, PRIORS + likelihood), Y, truths)
    assert "model.stan, line 6: no simulator can be derived" in message
    assert "--simulator" in message
    assert reason in message or truths == "prior"


@pytest.mark.parametrize("name", PRIOR_FAULTS)
def test_a_prior_that_cannot_be_drawn_from_leaves_posterior_sbc(project, name):
    priors, reason = PRIOR_FAULTS[name]
    code = program(DATA, PARAMETERS, f"{priors} y ~ normal(a, s);")
    assert re.search(f"{reason}.*--truths posterior", refusal(project, code, Y, "prior"))
    assert name == "no room" or derived(project, code, Y).truths == "posterior"


@pytest.mark.parametrize(
    ("parameters", "model", "reason"),
    [
        (
            "vector[2] b;",
            "for (i in 1:1) b[2 * i] ~ normal(0, 1);",
            r"b\[1\] has an improper prior",
        ),
        ("simplex[2] p;", "p ~ beta(2, 2);", "a beta does not range over"),
        ("real<lower=0, upper=7> x;", "x ~ von_mises(0, 1);", "a von_mises does not range over"),
        ("real m; real<lower=m, upper=m + 1> x;", "m ~ normal(0, 1);", "no fixed limits"),
        ("cholesky_factor_corr[3] L;", "", "'L' is uniform over a type"),
        ("complex z;", "", "tuple or complex"),
    ],
)
def test_declarations_that_cannot_be_drawn(project, parameters, model, reason):
    assert re.search(reason, refusal(project, program("", parameters, model), {}, "prior"))


@pytest.mark.parametrize("term", ["-3 * log(Phi(a / s))", "-3 * normal_lcdf(a | 0, s)"])
def test_a_normaliser_is_not_taken_for_a_prior(project, term):
    code = program(
        "vector<lower=0>[3] y;", PARAMETERS, f"{PRIORS} y ~ normal(a, s); target += {term};"
    )
    assert "make up for a truncation" in refusal(project, code, {"y": [0.1, 0.2, 2]}, None)


@pytest.mark.parametrize("truths", ["prior", "posterior"])
@pytest.mark.parametrize(
    "likelihood",
    [
        "target += normal_lpdf(y | 0, s) - 3 * normal_lccdf(a | 0, s);",
        "target += normal_lpdf(y - a | 0, s) - 3 * normal_lccdf(0 | 0, s);",
    ],
)
def test_a_normaliser_does_not_end_the_likelihood_at_a_parameter(project, likelihood, truths):
    message = refusal(project, program(DATA, PARAMETERS, PRIORS + likelihood), Y, truths)
    assert re.search(r"line 6: .* a parameter moves this truncation.* T\[", message)


def test_a_normaliser_does_not_bound_a_parameter(project):
    priors = "s ~ exponential(1); target += normal_lpdf(a | 1, s) - normal_lccdf(0 | 1, s);"
    assert "normal_lccdf" in refusal(project, program("", PARAMETERS, priors), {}, "prior")


def test_posterior_sbc_is_not_advised_where_it_would_be_refused(project):
    censored = f"{EACH} if (y[n] >= 2) target += normal_lccdf(2 | a, s); else y[n] ~ normal(a, s);"
    code = program(DATA, PARAMETERS, PRIORS + censored)
    assert "--truths" not in refusal(project, code, Y, "prior")


def test_a_test_inside_a_function_is_found(project):
    functions = "real mean_of(real y, real a) { if (y > 40) return 0; return a; }"
    likelihood = f"{EACH} {{ real m = mean_of(y[n], a); y[n] ~ normal(m, s); }}"
    code = program(DATA, PARAMETERS, PRIORS + likelihood, functions=functions)
    assert "a test of its own value" in refusal(project, code, Y, "posterior")


def test_a_test_is_found_behind_functions_that_are_defined_later(project):
    functions = (
        "real first(real y, real a) { return second(y, a); } "
        "real second(real y, real a) { return third(y, a); } "
        "real third(real y, real a) { if (y > 40) return 0; return a; }"
    )
    likelihood = f"{EACH} {{ real m = first(y[n], a); y[n] ~ normal(m, s); }}"
    code = program(DATA, PARAMETERS, PRIORS + likelihood, functions=functions)
    assert "a test of its own value" in refusal(project, code, Y, "posterior")


@pytest.mark.parametrize("word", ["if", "while"])
def test_a_test_without_a_comparison_is_found_inside_a_function(project, word):
    functions = f"real rate_of(int k, real a) {{ {word} (k) return 3 + a / 10; return 0; }}"
    likelihood = f"{EACH} {{ real m = rate_of(k[n], a); k[n] ~ poisson_log(m); }}"
    code = program(DATA, PARAMETERS, PRIORS + likelihood, functions=functions)
    assert "a test of its own value" in refusal(project, code, Y, "posterior")


def test_a_bound_may_not_cut_new_data(project):
    def code(likelihood):
        residuals = "vector<lower=0>[3] r = y + 3 - a;"
        return program(DATA, PARAMETERS, PRIORS + likelihood, transformed=residuals)

    message = refusal(project, code("r ~ normal(0, s);"), Y, "posterior")
    assert re.search("line 5: .* may break the constraint on 'r'", message)
    assert derived(project, code("r ~ exponential(s);"), Y).truths == "posterior"


def test_the_data_decide_on_the_truths(project):
    code = program(DATA, PARAMETERS, PRIORS + "y ~ normal(a + to_vector(k), s);")
    assert derived(project, code, Y).truths == "posterior"
    assert derived(project, code, {"k": Y["k"]}).truths == "prior"
    assert "real data, which lack y" in refusal(project, code, {"k": Y["k"]}, "posterior")
    assert "'k' is not in the data" in refusal(project, code, {"y": Y["y"]}, None)
    assert derived(project, program("", PARAMETERS, PRIORS), {}).truths == "prior"


def test_mistakes_in_the_data_are_not_blamed_on_the_derivation(project):
    code = program(
        "vector<lower=0>[3] y; real<lower=0> c;", PARAMETERS, PRIORS + "y ~ lognormal(a + c, s);"
    )
    assert "'y' breaks the constraint" in refusal(project, code, Y | {"c": 1}, None)
    assert "'c' breaks the constraint" in refusal(project, code, {"c": -1}, None)


def test_a_missing_function_is_named_with_the_users_line(project):
    code = program(DATA, PARAMETERS, PRIORS + "y ~ normal(svd_U([[a, 1], [2, 3]])[1, 1], s);")
    for truths in ("prior", "posterior"):
        assert re.search("model.stan, line 6: .* svd_U", refusal(project, code, Y, truths))


@pytest.mark.parametrize("truths", ["prior", "posterior"])
def test_the_check_catches_a_fault_of_the_derivation(project, monkeypatch, truths):
    code = program(DATA, PARAMETERS, PRIORS + "y ~ normal_id_glm(rep_matrix(1, 3, 1), 1, [a]', s);")
    monkeypatch.setitem(ALIASES, "normal_id_glm", "normal({0} * {2}, {3})")
    assert "no simulator can be derived" in refusal(project, code, Y, truths)


def test_the_check_catches_a_likelihood_that_is_left_out(project):
    functions = "real twice_lp(vector y, real a) { y ~ normal(a, 1); return 2 * a; }"
    likelihood = "real b = twice_lp(y, a); y ~ normal(b, s);"
    code = program(DATA, PARAMETERS, PRIORS + likelihood, functions=functions)
    assert "no simulator can be derived" in refusal(project, code, Y, "posterior")
