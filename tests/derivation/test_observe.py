"""With `observe`, the model of old and new data must have the whole likelihood, and no prior."""

import re

import numpy as np
import pytest
from deriving import built, derived, program
from scipy import stats

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError

DATA = {"y": np.array([0.5, -1.0, 2.0])}


def observe(truth, seed):
    return {"y": np.random.default_rng(seed).normal(truth["a"], truth["s"], 3)}


def with_new_data(project, model, function=observe, **blocks):
    code = program("vector[3] y;", "real a; real<lower=0> s;", model, **blocks)
    return derived(project, code, DATA, "posterior", function)


@pytest.mark.parametrize(
    "model",
    [
        "a ~ normal(0, 1); target += -3 * log(s) - dot_self(y - a) / (2 * s^2); s ~ gamma(2, 2);",
        pytest.param(
            "target += -square(a - 3) / 2 - 2 * s - dot_self(y - a) / (2 * s^2) - 3 * log(s);",
            marks=pytest.mark.slow,
        ),
        "a ~ normal(mean(y) + 1, 1); s ~ exponential(1); y ~ normal(a, s);",
        "a ~ normal(mean(y), 1); s ~ exponential(1); y ~ normal(a, s);",
    ],
)
def test_terms_are_told_apart_by_their_slopes(project, model):
    derivation, new = with_new_data(project, model), np.array([1.0, 2.0, 4.0])
    assert derivation.outcomes == {"y": "y_new"}
    points, densities = [{"a": 0.3, "s": 0.5}, {"a": 1.0, "s": 2.0}], []
    for role in ("model", "first"):
        fitter = Stanli().fitter(built(project, derivation.programs[role]), "nuts", {}, False)
        densities.append(np.diff(fitter.log_density(DATA | {"y_new": new}, points, 1)))
    exact = np.diff([stats.norm(each["a"], each["s"]).logpdf(new).sum() for each in points])
    assert densities[0] - densities[1] == pytest.approx(exact)


@pytest.mark.slow
def test_a_term_that_could_be_either_is_refused(project):
    model = "a ~ normal(0, 1); s ~ exponential(1); y ~ normal(a, s); target += 0.07 * a;"
    with pytest.raises(InputError, match=r"line 6: .* `0.07 \* a` may be prior or likelihood"):
        with_new_data(project, model)


@pytest.mark.parametrize(
    ("fixed", "model", "summary"),
    [
        ("real m = mean(y);", "target += -square(a - m); y ~ normal(a, s);", "m"),
        ("", "real mu = mean(y) + a; a ~ normal(0, 1); y ~ normal(mu, s);", "mean(y)"),
        ("vector[3] z = y / sd(y);", "z ~ normal(a, s);", "sd(y)"),
    ],
)
def test_a_summary_that_the_real_data_may_fix_is_refused(project, fixed, model, summary):
    with pytest.raises(InputError, match=f"line 6: .* `{re.escape(summary)}` may be meant of the"):
        with_new_data(project, f"s ~ exponential(1); {model}", fixed=fixed)


def test_a_summary_with_a_distribution_is_computed_anew(project):
    model = "s ~ exponential(1); m ~ normal(a, s / sqrt(3));"
    assert (
        "mean(y_new)" in with_new_data(project, model, fixed="real m = mean(y);").programs["model"]
    )


def test_a_bound_on_a_residual_holds_for_the_new_data(project):
    def above(truth, seed):
        return {"y": truth["a"] - 3 + abs(np.random.default_rng(seed).normal(0, truth["s"], 3))}

    model, residuals = "s ~ exponential(1); r ~ normal(0, s);", "vector<lower=0>[3] r = y + 3 - a;"
    twin = with_new_data(project, model, above, transformed=residuals).programs["model"]
    fitter, points = (
        Stanli().fitter(built(project, twin), "nuts", {}, False),
        [{"a": 0.0, "s": 1.0}],
    )
    assert np.isfinite(fitter.log_density(DATA | {"y_new": np.full(3, -2.9)}, points, 1))
    assert np.isinf(fitter.log_density(DATA | {"y_new": np.full(3, -3.1)}, points, 1))


def test_it_must_give_some_of_the_data(project):
    with pytest.raises(InputError, match="gives z, but no new values of its data"):
        with_new_data(project, "y ~ normal(a, s);", lambda truth, seed: {"z": seed})
