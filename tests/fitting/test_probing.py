"""What `observe` reads is found out, not told from names."""

import numpy as np
import pytest

from sbcflow._errors import InputError
from sbcflow._workers.services.probing import counts_rows, unread

# Its draws do not follow the seed that `observe` is given.
UNSEEDED = np.random.default_rng(0)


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
        ("N", lambda rng, p, d: d | {"y": rng.normal((d["y"] + 1).sum() / d["N"] + d["y"])}, None),
        ("N", lambda rng, p, d: d | {"y": rng.poisson(10 / d["N"] + d["y"])}, None),
        ("n", lambda rng, p, d: d | {"y": rng.normal(d["y"], d["n"] ** -0.5)}, None),
        ("n", lambda rng, p, d: d | {"y": UNSEEDED.binomial(d["n"], p["p"], 10)}, False),
        ("trials", lambda rng, p, d: {"y": rng.binomial(10, p["p"], 10), "trials": 10}, None),
        ("prior_sd", lambda rng, p, d: d | {"y": rng.normal(d["y"])}, None),
    ],
)
def test_a_number_that_equals_that_of_the_rows(name, function, counts):
    real = {"y": np.zeros(10), name: 10}
    assert counts_rows(Observing(function, real), real, {"p": 0.02}, name) is counts


@pytest.mark.parametrize(
    "function",
    [
        lambda rng, p, d: {"y": rng.binomial(1, p["p"], 10)},
        lambda rng, p, d: {"y": UNSEEDED.binomial(1, p["p"], 10)},
        lambda rng, p, d: {"y": UNSEEDED.normal(p["p"], 1, 10)},
    ],
)
def test_variables_that_make_no_difference(function):
    observing = Observing(function, {})
    truths = [{"p": p, "deviance": 5 * p} for p in np.random.default_rng(0).random(10)]
    assert unread(observing, truths) == ["deviance"]
