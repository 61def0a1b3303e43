"""With `observe`, the model of old and new data must have the whole likelihood, and no prior."""

import numpy as np
import pytest
from deriving import built, derived, program
from scipy import stats

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError

DATA = {"y": np.array([0.5, -1.0, 2.0])}


def observe(truth, seed):
    return {"y": np.random.default_rng(seed).normal(truth["a"], truth["s"], 3)}


def twin_of(project, model, function=observe):
    code = program("vector[3] y;", "real a; real<lower=0> s;", model)
    return derived(project, code, DATA, "posterior", function)


@pytest.mark.parametrize(
    "model",
    [
        "a ~ normal(0, 1); target += -3 * log(s) - dot_self(y - a) / (2 * s^2); s ~ gamma(2, 2);",
        "target += -square(a - 3) / 2 - 2 * s - dot_self(y - a) / (2 * s^2) - 3 * log(s);",
        "a ~ normal(mean(y) + 1, 1); s ~ exponential(1); y ~ normal(a, s);",
    ],
)
def test_terms_are_told_apart_by_their_slopes(project, model):
    derivation, new = twin_of(project, model), np.array([1.0, 2.0, 4.0])
    assert derivation.outcomes == {"y": "y_new"}
    points, densities = [{"a": 0.3, "s": 0.5}, {"a": 1.0, "s": 2.0}], []
    for role in ("model", "first"):
        fitter = Stanli().fitter(built(project, derivation.programs[role]), "nuts", {}, False)
        densities.append(np.diff(fitter.log_density(DATA | {"y_new": new}, points, 1)))
    exact = np.diff([stats.norm(each["a"], each["s"]).logpdf(new).sum() for each in points])
    assert densities[0] - densities[1] == pytest.approx(exact)


def test_a_term_that_could_be_either_is_refused(project):
    model = "a ~ normal(0, 1); s ~ exponential(1); y ~ normal(a, s); target += 0.07 * a;"
    with pytest.raises(InputError, match=r"line 6: .* `0.07 \* a` may be prior or likelihood"):
        twin_of(project, model)


def test_it_must_give_some_of_the_data(project):
    with pytest.raises(InputError, match="gives z, but no new values of its data"):
        twin_of(project, "y ~ normal(a, s);", lambda truth, seed: {"z": seed})
