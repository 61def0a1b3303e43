"""A bound follows the new data where the likelihood ends there, and only there."""

import numpy as np
import pytest
from deriving import NUTS, built, derived, program

from sbcflow._engines.stanli import Stanli

DATA = {"y": np.array([2.0, 2.5, 4.0])}


def twin_of(project, bounds, likelihood, fixed="", observe=None):
    code = program("vector[3] y;", f"real<{bounds}> a;", f"a ~ normal(1, 5); {likelihood}", fixed)
    return derived(project, code, DATA, "posterior", observe)


def fitted(project, derivation, new):
    fitter = Stanli().fitter(built(project, derivation.programs["model"]), "nuts", NUTS, False)
    return fitter.fit(DATA | {"y_new": np.array(new)}, 500, 1)


def pareto(truth, seed):
    return {"y": truth["a"] * (1 + np.random.default_rng(seed).pareto(2, 3))}


@pytest.mark.parametrize(
    ("bounds", "likelihood", "fixed", "observe"),
    [
        ("lower=0, upper=min(y)", "y ~ pareto(a, 2);", "", None),
        ("lower=0, upper=min(y)", "y ~ pareto(a, 2);", "", pareto),
        ("lower=0, upper=least", "y - a ~ exponential(1);", "real least = min(y);", None),
        ("lower=max(y)", "y ~ uniform(0, a);", "", None),
    ],
)
def test_the_edge_of_the_likelihood_moves(project, bounds, likelihood, fixed, observe):
    derivation = twin_of(project, bounds, likelihood, fixed, observe)
    assert not derivation.notes
    fit = fitted(project, derivation, [1.0, 3.0, 6.0])
    assert fit.diagnostics["divergences"] == 0
    assert not ((fit.values["a"] > 1) & (fit.values["a"] < 6)).any()


def test_the_edge_of_a_prior_stays(project):
    derivation = twin_of(project, "lower=0, upper=min(y)", "y ~ normal(a, 1);")
    assert derivation.notes == ["The bounds of a see only the real data."]
    assert fitted(project, derivation, [0.5, 3.0, 3.0]).values["a"].mean() > 1.5


def test_a_wall_that_remains_is_told(project):
    derivation = twin_of(project, "lower=0, upper=0.99 * min(y)", "y ~ pareto(a, 2);")
    assert "New data rule out values" in derivation.notes[-1]
