"""What `sbcflow derive` prints for posterior SBC must do the same when it is given as `observe`."""

import numpy as np
import pytest
from deriving import built, derived, program

from sbcflow._engines.stanli import Stanli

DATA = {"y": np.array([0.5, 1.0, 2.0]), "cut": np.array([0, 1, 0]), "limit": 1.5}
EACH = "for (n in 1:3)"
# The transformed data, and the likelihood.
CASES = {
    "plain": ("", "y ~ normal(a, s);"),
    "censored": (
        "",
        f"{EACH} if (cut[n]) target += normal_lccdf(y[n] | a, s); else y[n] ~ normal(a, s);",
    ),
    "censored, by index": ("", "y[{1, 3}] ~ normal(a, s); target += normal_lcdf(y[2] | a, s);"),
    "censored at a limit": ("", "y ~ normal(a, s); target += 2 * normal_lccdf(limit | a, s);"),
    "a flat density, and a value that stays": (
        "",
        "y[1] ~ uniform(-5 - s, 5 + s); y[3] ~ normal(a, s);",
    ),
    "standardised": ("vector[3] z = (y - mean(y)) / sd(y);", "z ~ normal(a, s);"),
    "transformed": ("vector[3] z = log(y);", "z ~ normal(a, s);"),
    "a first value that stays": ("", "for (n in 2:3) y[n] ~ normal(a * y[n - 1], s);"),
    "a missing value": ("", f"{EACH} if (y[n] != 1) y[n] ~ normal(a, s);"),
}


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_same_model_of_old_and_new_data(project, name):
    fixed, likelihood = CASES[name]
    code = program(
        "vector[3] y; array[3] int cut; real limit;",
        "real a; real<lower=0> s;",
        f"a ~ normal(0, 1); s ~ lognormal(0, 0.3); {likelihood}",
        fixed,
    )
    first = derived(project, code, DATA, "posterior")
    observer = Stanli().observer(built(project, first.programs["simulator"]))
    second = derived(project, code, DATA, "posterior", lambda *at: observer.observe(DATA, *at))
    points = [{"a": 0.3, "s": 0.5}, {"a": 1.0, "s": 2.0}]
    new, densities = observer.observe(DATA, points[0], 1), []
    for each in (first, second):
        fitter = Stanli().fitter(built(project, each.programs["model"]), "nuts", {}, False)
        given = {read: new[drawn] for drawn, read in each.outcomes.items()}
        densities.append(np.diff(fitter.log_density(DATA | given, points, 1)))
    assert densities[0] == pytest.approx(densities[1])
