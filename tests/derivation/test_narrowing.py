"""A bound follows the new data where the likelihood ends there, and only there."""

import numpy as np
import pytest
from deriving import NUTS, built, derived, program

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError
from sbcflow._stats.sampler import sampler_diagnostics

DATA = {"y": np.array([2.0, 2.5, 4.0])}


def with_new_data(project, bounds, likelihood, fixed="", observe=None):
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
    derivation = with_new_data(project, bounds, likelihood, fixed, observe)
    assert not derivation.notes
    fit = fitted(project, derivation, [1.0, 3.0, 6.0])
    assert sampler_diagnostics(fit.statistics)["divergences"] == 0
    assert not ((fit.values["a"] > 1) & (fit.values["a"] < 6)).any()


def test_the_edge_of_a_prior_stays(project):
    derivation = with_new_data(project, "lower=0, upper=min(y)", "y ~ normal(a, 1);")
    assert derivation.notes == ["The bounds of a see only the real data."]
    assert fitted(project, derivation, [0.5, 3.0, 3.0]).values["a"].mean() > 1.5


def test_a_wall_that_remains_is_told(project):
    derivation = with_new_data(project, "lower=0, upper=0.99 * min(y)", "y ~ pareto(a, 2);")
    assert "New data rule out values" in derivation.notes[-1]


def normal(truth, seed):
    return {"y": np.random.default_rng(seed).normal(truth["a"], 1, 3)}


def uniform(truth, seed):
    return {"y": np.random.default_rng(seed).uniform(0, truth["a"], 3)}


def test_a_bound_that_observe_breaks_is_the_priors(project):
    derivation = with_new_data(project, "lower=0, upper=min(y)", "y ~ normal(a, 1);", "", normal)
    assert derivation.notes == ["The bounds of a see only the real data."]


@pytest.mark.parametrize(
    ("bounds", "likelihood", "fixed", "observe"),
    [
        ("lower=max(y)", "target += -3 * log(a);", "", uniform),
        ("lower=0, upper=min(y)", "target += sum(2 * log(a) - 3 * log(y));", "", pareto),
        ("lower=0, upper=b", "target += sum(2 * log(a) - 3 * log(y));", "real b = y[1];", pareto),
    ],
)
def test_an_edge_that_only_the_declaration_states_is_refused(
    project, bounds, likelihood, fixed, observe
):
    with pytest.raises(InputError, match="no term rules out new data that break it"):
        with_new_data(project, bounds, likelihood, fixed, observe)


def test_slopes_do_not_tell_prior_from_likelihood_at_an_edge(project):
    likelihood = "y ~ pareto(a, 2); target += -log(a);"
    with pytest.raises(InputError, match="may be prior or likelihood"):
        with_new_data(project, "lower=0, upper=min(y)", likelihood, "", pareto)
