"""Mistakes that a Stan program shows by itself, and right programs that must show none."""

import re
import resource

import numpy as np
import pytest
from deriving import derived, prior_draws, program

from sbcflow._errors import InputError

COUNTS = "int N; array[N] int<lower=0> y;"
REALS = "int N; vector[N] y;"
SOME_COUNTS = {"N": 6, "y": [0, 3, 0, 2, 5, 1]}
SOME_REALS = {"N": 4, "y": [0.3, 0.0, 1.1, 0.8]}
BOTH = pytest.mark.parametrize("truths", ["prior", "posterior"])


def said(project, code, data, truths):
    """All that is said of it, whether it is refused or not."""
    try:
        return " ".join(each["text"] for each in derived(project, code, data, truths).findings)
    except InputError as refusal:
        return str(refusal)


def totals(text):
    found = re.search(r"sum to (?:between ([\d.]+) and )?([\d.]+), not to 1", text)
    return [float(each) for each in found.groups() if each]


# Both parameters are known closely, so the totals are too.
NARROW = "real<lower=1.99, upper=2.01> m; real<lower=0.299, upper=0.301> w;"


@BOTH
@pytest.mark.parametrize(
    ("data", "term", "total"),
    [
        (
            COUNTS,
            "if (y[n] == 0) target += log_sum_exp(log(w), log1m(w) - m); else y[n] ~ poisson(m);",
            1 + 0.3 * (1 - np.exp(-2)),
        ),
        (
            COUNTS,
            "if (y[n] == 0) target += log(w); else target += log1m(w) + poisson_lpmf(y[n] | m);",
            1 - 0.7 * np.exp(-2),
        ),
        (REALS, "if (y[n] == 0) target += log(w); else y[n] ~ gamma(2, m);", 1.3),
        (
            REALS,
            "target += log_sum_exp(log(w) + normal_lpdf(y[n] | m, 1), normal_lpdf(y[n] | 0, 1));",
            1.3,
        ),
        (COUNTS, "target += poisson_lpmf(y[n] | m) + y[n] * log(w);", np.exp(-1.4)),
    ],
)
@pytest.mark.slow
def test_probabilities_that_miss_one_are_added_up(project, truths, data, term, total):
    code = program(data, NARROW, f"for (n in 1:N) {{ {term} }}")
    text = said(project, code, SOME_COUNTS if data == COUNTS else SOME_REALS, truths)
    assert "line 6: the probabilities of y sum to" in text.split("\n")[0]
    assert totals(text) == pytest.approx([total] * len(totals(text)), abs=0.011)
    assert ("A weight may be missing" in text) == (total > 1) and "--truths" not in text


def test_a_constant_total_is_stated_and_the_run_goes_on(project):
    term = "target += log_sum_exp(normal_lpdf(y[n] | m, 1), normal_lpdf(y[n] | w, 1));"
    code = program(REALS, NARROW, f"for (n in 1:N) {term}")
    (finding,) = derived(project, code, {"N": 4}, "prior").findings
    assert totals(finding["text"]) == [2] and "leaves the posterior as it is" in finding["text"]


@pytest.mark.parametrize(
    "term",
    [
        "if (y[n] == 0) target += normal_lcdf(0 | m, 1); else y[n] ~ normal(m, 1);",
        "target += log_sum_exp(normal_lpdf(y[n] | m, 1), log(w) + normal_lpdf(y[n] | 0, 1));"
        "target += -log1p(w);",
        "target += log_sum_exp(log(w) + normal_lpdf(y[n] | m, 1), log1m(w) - log(10));",
        "target += -0.5 * square(y[n] - m * g[n]);",
    ],
)
def test_a_total_that_is_not_known_is_not_stated(project, term):
    code = program(
        f"{REALS} array[N] int<lower=0, upper=1> g;", NARROW, f"for (n in 1:N) {{ {term} }}"
    )
    assert "sum to" not in said(project, code, SOME_REALS | {"g": [0, 1, 0, 1]}, "posterior")


SCALE = "real<lower=0> s; real<lower=0> t; vector[N] h;"


@BOTH
@pytest.mark.parametrize(
    ("transformed", "prior", "is_missing"),
    [
        ("", "log(s) ~ normal(0, 1); h ~ normal(0, 1);", True),
        ("real p = 1 / s^2;", "p ~ gamma(2, 2); h ~ normal(0, 1);", True),
        ("vector[N] u = s + t * h;", "s ~ normal(0, 1); u ~ normal(0, 1);", True),
        ("", "log(s) ~ normal(0, 1); target += -log(s); h ~ normal(0, 1);", False),
        ("real p = log(s); jacobian += -p;", "p ~ normal(0, 1); h ~ normal(0, 1);", False),
        ("", "2 * s - 1 ~ normal(0, 1); h ~ normal(0, 1); sum(h) ~ normal(0, 1);", False),
        (
            "",
            "s ~ normal(0, 1); h[1] ~ normal(0, 1); h[2:] - s * h[:(N - 1)] ~ normal(0, 1);",
            False,
        ),
        ("real p = exp(s);", "log(p) ~ normal(0, 1); h ~ normal(0, 1);", False),
        ("vector[N] u = t * h;", "s ~ normal(0, 1); u / t ~ normal(0, 1);", False),
    ],
)
def test_a_missing_jacobian_is_named_and_only_that(project, truths, transformed, prior, is_missing):
    model = f"t ~ normal(0, 1); {prior} y ~ normal(h, s);"
    text = said(project, program(REALS, SCALE, model, transformed=transformed), SOME_REALS, truths)
    assert ("there is no Jacobian term" in text.split("\n")[0]) == is_missing
    assert not is_missing or ("ine 6" in text and "--truths" not in text)


def test_a_residual_needs_a_jacobian_only_if_it_is_scaled(project):
    for residual, is_missing in (("y - exp(m)", False), ("(y - m) / w", True)):
        code = program(REALS, NARROW, f"{residual} ~ normal(0, 1);")
        assert ("Jacobian" in said(project, code, SOME_REALS, "posterior")) == is_missing


@BOTH
@pytest.mark.parametrize(
    ("data", "model", "unused"),
    [
        (REALS, "for (n in 1:(N - 1)) y[n] ~ normal(m, w);", "y[4] is"),
        (REALS, "for (n in 2:(N - 1)) y[n] ~ normal(w * y[n - 1], m);", "y[4] is"),
        (REALS, "for (n in 2:N) y[n] ~ normal(w * y[n - 1], m);", None),
        (REALS, "for (n in 1:N) if (y[n] != 0) y[n] ~ normal(m, w);", None),
        (REALS, "for (n in 2:N) y[n] ~ normal(w * (y[n - 1] > 3), m);", None),
        (COUNTS, "y[3:] ~ poisson(m * w / 100);", "y[1], y[2] are"),
    ],
)
def test_elements_that_are_never_used_are_named(project, truths, data, model, unused):
    real = SOME_COUNTS if data == COUNTS else SOME_REALS
    found = derived(project, program(data, NARROW, model), real, truths).findings
    assert [each["text"].partition(": ")[2].partition(" never")[0] for each in found] == [
        unused
    ] * bool(unused)


def test_without_real_data_an_unused_element_leads_the_refusal(project):
    code = program(REALS, NARROW, "for (n in 1:(N - 1)) y[n] ~ normal(m, w);")
    assert "line 6: y[4] is never used" in said(project, code, {"N": 4}, "prior").split("\n")[0]


@BOTH
@pytest.mark.parametrize(
    ("model", "outside"),
    [
        ("for (n in 1:N) target += poisson_lpmf(y[n] | m) - poisson_lccdf(0 | m);", "2 of the 6"),
        ("target += poisson_lpmf(y | m) - N * poisson_lcdf(4 | m);", "1 of the 6"),
        ("y ~ poisson(m) T[2, 4];", "4 of the 6"),
        ("y ~ poisson(m) T[0, 5];", None),
        (
            "for (n in 1:N) if (y[n] == 0) 1 ~ bernoulli(w);"
            "else { 0 ~ bernoulli(w); y[n] ~ poisson(m) T[1, ]; }",
            None,
        ),
    ],
)
def test_real_data_outside_a_truncation_are_counted(project, truths, model, outside):
    text = said(project, program(COUNTS, NARROW, model), SOME_COUNTS, truths)
    assert f"{outside} real values of y lie outside" in text.split("\n")[0] if outside else not text


CENSORED = program(
    "int N; vector<lower=0>[N] y; array[N] int<lower=0, upper=1> event;",
    "real<lower=0> rate;",
    """rate ~ gamma(2, 2);
    for (n in 1:N) {
      if (event[n] == 1) y[n] ~ exponential(rate);
      else target += exponential_lccdf(y[n] | rate);
    }""",
)
TIMES = {"N": 4, "y": [0.3, 2.0, 1.1, 2.0], "event": [1, 0, 1, 0]}


def test_a_censored_term_is_said_to_be_untested_and_its_template_can_be_filled_in(project):
    (finding,) = derived(project, CENSORED, TIMES, "posterior").findings
    assert finding["brief"] == "the censored observations on line 9 are not tested"
    text = said(project, CENSORED, TIMES, "prior")
    assert (
        "line 9: the censored observations are not" in text.split("\n")[0]
        and "--truths" not in text
    )
    template = project.write("observe.stan", text.partition("\n\n")[2])
    project.write("d.json", str(TIMES).replace("'", '"'))
    check = ("check", "model.stan", "--data", "d.json", "--observe", template, "--no-fit", "-n", 50)
    assert "Replace this line" in project.sbcflow(*check, status=2)
    draws = """for (n in 1:N) {
        y_new[n] = fmin(exponential_rng(rate), 2); event_new[n] = y_new[n] < 2; }"""
    project.edit("observe.stan", 'reject("Replace this line with your draws.");', draws)
    project.sbcflow(*check)
    assert project.experiment("model").verdict == "pass"


@BOTH
@pytest.mark.parametrize(
    ("model", "is_censored"),
    [
        (
            "for (n in 1:N) target += e[n] * gamma_lpdf(y[n] | m, w)"
            "+ (1 - e[n]) * gamma_lccdf(y[n] | m, w);",
            True,
        ),
        ("y ~ gamma(m, w); target += 3 * gamma_lccdf(4 | m, w);", True),
        ("target += gamma_lpdf(y | m, w) - N * gamma_lccdf(0.1 | m, w);", False),
        ("y ~ gamma(m, w); target += normal_lcdf(m | 0, 1);", False),
    ],
)
def test_censoring_is_told_from_truncation_and_from_a_prior(project, truths, model, is_censored):
    code = program(f"{REALS} array[N] int<lower=0, upper=1> e;", NARROW, model)
    text = said(project, code, TIMES | {"e": TIMES["event"]}, truths)
    assert ("line 6: the censored" in text.lower().replace(" of the model", "")) == is_censored


def test_a_simulator_is_offered_where_there_are_no_real_data(project):
    text = said(project, CENSORED, {"N": 4}, "prior")
    assert "Here is a simulator" in text
    generated = " ".join(text.partition("generated quantities")[2].split())
    assert "real rate;" in generated and "vector[N] y; array[N] int event;" in generated


def test_a_prior_that_reads_indices_is_no_untested_likelihood(project):
    model = "target += -0.5 * dot_self(h[a] - h[b]); h ~ normal(0, 1); y ~ normal(h, 1);"
    code = program(f"{REALS} array[2] int a, b;", "vector[N] h;", model)
    assert not derived(project, code, SOME_REALS | {"a": [1, 2], "b": [2, 3]}, "posterior").findings


def test_a_vague_prior_is_blamed_and_not_the_hurdle(project):
    term = "if (y[n] == 0) 1 ~ bernoulli(w); else { 0 ~ bernoulli(w); y[n] ~ gamma(a, a); }"
    code = program(
        REALS,
        "real<lower=0> a; real<lower=0, upper=1> w;",
        f"a ~ gamma(0.01, 0.01);\nfor (n in 1:N) {term}",
    )
    assert "line 6: no simulator can be derived, since the prior of a is so vague" in said(
        project, code, {"N": 9}, "prior"
    )


def test_a_sum_over_a_latent_count_is_named(project):
    model = """int least = max(y); vector[21 - least] lp;
        for (n in least:20) lp[n - least + 1] = poisson_lpmf(n | m) + binomial_lpmf(y | n, w);
        target += log_sum_exp(lp);"""
    text = said(project, program(COUNTS, NARROW, model), SOME_COUNTS, "posterior")
    assert "latent count, whose range depends on y itself (`max(y):20`)" in text


@pytest.mark.parametrize("sign", ["+", "-"])
def test_a_long_sum_keeps_its_value(project, sign):
    mean = f" {sign} ".join(f"b[{index}]" for index in range(1, 401))
    code = program("real y;", "vector[400] b;", f"b ~ normal(0, 1); y ~ normal({mean}, 1e-6);")
    drawn = prior_draws(project, code, count=3)
    rest = drawn["b"][:, 1:].sum(axis=1)
    np.testing.assert_allclose(
        drawn["y"], drawn["b"][:, 0] + (rest if sign == "+" else -rest), atol=1e-4
    )


def test_other_deep_nesting_is_refused_at_its_line(project):
    product = " * ".join(["m"] * 400)
    with pytest.raises(InputError, match=r"line 6: this is nested 40\d levels deep"):
        derived(project, program("real y;", NARROW, f"y ~ normal({product}, 1);"), {}, "prior")


def test_memory_that_runs_out_is_named_with_the_largest_variable(project):
    project.write("m.stan", program(REALS, "real m;", "m ~ normal(0, 1); y ~ normal(m, 1);"))
    project.write("d.json", '{"N": 2000000000}')

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))

    said = project.sbcflow("derive", "m.stan", "--data", "d.json", status=2, preexec_fn=limit)
    assert "memory ran out" in said and "y, with 2,000,000,000 elements" in said
