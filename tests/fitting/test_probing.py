"""What `observe` reads is found out, not told from names."""

import numpy as np
import pytest

from sbcflow._errors import InputError
from sbcflow._fitting.probing import counts_rows, unread


class Observing:
    def __init__(self, function, real):
        self._function, self._real = function, real

    def new_data(self, truth, seed, changed=None):
        try:
            return self._function(np.random.default_rng(seed), truth, self._real | (changed or {}))
        except (ValueError, IndexError) as error:
            raise InputError(error) from None


@pytest.mark.parametrize(
    ("name", "function", "counts"),
    [
        ("J", lambda rng, p, d: {"y": rng.normal(size=d["J"]), "J": d["J"]}, True),
        ("J", lambda rng, p, d: {"y": rng.normal(d["y"]), "J": len(d["y"])}, True),
        ("N", lambda rng, p, d: d | {"y": rng.normal(d["y"], size=d["N"])}, True),
        ("N", lambda rng, p, d: d | {"y": rng.normal(d["y"])}, True),
        ("n", lambda rng, p, d: d | {"y": rng.binomial(d["n"], p["p"], len(d["y"]))}, False),
        ("trials", lambda rng, p, d: {"y": rng.binomial(10, p["p"], 10), "trials": 10}, None),
        ("prior_sd", lambda rng, p, d: d | {"y": rng.normal(d["y"])}, None),
    ],
)
def test_a_number_that_equals_that_of_the_rows(name, function, counts):
    real = {"y": np.zeros(10), name: 10}
    assert counts_rows(Observing(function, real), real, {"p": 0.02}, name) is counts


def test_variables_that_make_no_difference():
    observing = Observing(lambda rng, p, d: {"y": rng.binomial(1, p["p"], 10)}, {})
    truths = [{"p": p, "deviance": 5 * p} for p in np.random.default_rng(0).random(10)]
    assert unread(observing, truths) == ["deviance"]
