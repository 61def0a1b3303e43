"""Complex numbers and tuples, between Stan's columns, stored values and Stan's JSON."""

import json

import numpy as np
import pytest

from sbcflow._cache.values import decode, encode, numeric, parts_of
from sbcflow._engines.stan.columns import by_variable, whole_values
from sbcflow._engines.stan.data import conformed, is_near_miss, to_json
from sbcflow._errors import InputError
from sbcflow._protocol import Variable

COLUMNS = """mu z.real z.imag v.1.real v.1.imag v.2.real v.2.imag
    t.1:1 t.1:2.1.1 t.1:2.2.1 t.2:1 t.2:2.1.1 t.2:2.2.1 n:1:1.real n:1:1.imag n:2""".split()  # noqa: SIM905
ROW = np.arange(len(COLUMNS), dtype=float)
PAIR = Variable(False, 0, members=(Variable(True, 0), Variable(False, 1, complex=True)))


def test_columns_become_whole_values():
    assert json.loads(to_json(whole_values(COLUMNS, ROW))) == {
        "mu": 0,
        "z": [1, 2],
        "v": [[3, 4], [5, 6]],
        "t": [{"1": 7, "2": [[8], [9]]}, {"1": 10, "2": [[11], [12]]}],
        "n": {"1": {"1": [13, 14]}, "2": 15},
    }


def test_a_simulated_value_has_the_parts_that_a_fit_has():
    stored = {name: encode(value) for name, value in whole_values(COLUMNS, ROW).items()}
    drawn = by_variable(COLUMNS, ROW)
    assert ["mu", *(part for name in stored for part in parts_of(stored, name))] == list(drawn)
    np.testing.assert_equal(numeric(stored, drawn), drawn)
    assert drawn["t:2"].shape == (2, 2, 1)


@pytest.mark.parametrize(
    "value", [(3.0, [1 + 2j]), {"1": 3, "2": [[1, 2]]}, {1: np.array(3), 2: np.array([1 + 2j])}]
)
def test_a_tuple_takes_its_declared_form(value):
    assert to_json(conformed("t", value, PAIR)).replace(".0,", ",").replace(".0]", "]") == (
        '{"1": 3, "2": [[1, 2]]}'
    )


def test_a_python_tuple_of_a_real_and_a_complex_number():
    variable = Variable(False, 0, members=(Variable(False, 0), Variable(False, 0, complex=True)))
    given = conformed("t", decode(encode((1.5, 2j))), variable)
    assert to_json(given) == '{"1": 1.5, "2": [0.0, 2.0]}'


@pytest.mark.parametrize(
    ("value", "variable", "complaint"),
    [
        ((1, 2, 3), PAIR, "a tuple of 2"),
        ({"a": 1}, PAIR, "a tuple of 2"),
        ((1.5, [1j]), PAIR, "'t.1' is declared int"),
        (1j, Variable(False, 0), "Declare it complex"),
    ],
)
def test_what_does_not_fit_is_named(value, variable, complaint):
    with pytest.raises(InputError, match=complaint):
        conformed("t", value, variable)


@pytest.mark.parametrize(
    ("message", "near"),
    [
        ("lb_free: Lower bounded variable is -0.33, but must be greater than or equal to 0", False),
        ("lub_free: Bounded variable is 1, but must be in the interval [0, 1] (in p)", True),
        ("Bounded variable[1] is -0.2, but must be in the interval [-0.1, 1]", False),
        ("is not a valid simplex. sum(x) = 1.00000003, but should be 1 (in 'm', line 1)", True),
        ("is not a valid simplex. sum(x) = 0.9, but should be 1", False),
        ("The element at 2 is 0.5, but should be greater than the previous element, 0.5", True),
        ("y is not symmetric. y[1,2] = 2, but y[2,1] = 0.3", False),
        ("y is not positive definite", None),
    ],
)
def test_a_near_miss_of_a_constraint_is_told_from_a_wide_one(message, near):
    assert is_near_miss(message) is near
