"""Whose fault a failure is said to be, from made-up rows."""

import numpy as np
import pytest
from scipy.special import ndtr

from sbcflow._results.verdicts.cause import explain


def cause(
    histogram="biased_low", shift=1, missed=0.2, p_value=0.5, flags=None, markov=True, **check
):
    ranks = np.random.default_rng(0).binomial(
        99, ndtr(np.random.default_rng(1).normal(shift, 1, 9999))
    )
    own = {"verdict": "pass", "variable": "mu", "missed_shift": missed, "p_value": p_value}
    rows = [
        {"quantity": "agreement__(mu)", "kind": "check"} | own,
        {"quantity": "mu", "kind": "quantity", "verdict": "fail", "shape": "biased_low"}
        | {"counts": np.bincount(ranks, minlength=100), "histogram_shape": histogram},
    ]
    fits = {"statuses": {"ok": 100}, "flags": flags or {}}
    usual = {"simulations": 400, "thorough": True, "rows": {"agreement__(mu)": {}}}
    return explain(rows, usual | check, fits, markov).get("cause")


@pytest.mark.parametrize(
    "case",
    [{}, {"thorough": False, "flags": {"divergences": 50}}, {"shift": 0.1, "markov": False}],
)
def test_the_sampler_is_blamed(case):
    assert cause(**case) == "sampler"


@pytest.mark.parametrize(
    "case",
    [
        {"shift": 0.1},
        {"thorough": False},
        {"missed": 2, "markov": False},
        {"p_value": 0.005},
        {"ruled_out": {"count": 1}},
        {"unusable": {"count": 100}},
    ],
)
def test_it_is_not_where_the_check_could_have_missed_the_error(case):
    assert cause(**case) is None


def test_the_sampler_is_not_blamed_for_what_ignored_data_would_explain():
    assert cause(histogram="uniform", markov=False) is None
