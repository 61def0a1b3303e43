"""A Python fit must never get more rows with the old count of them."""

from functools import partial

import numpy as np
import pytest

from sbcflow._cache.values import decode, encode
from sbcflow._errors import InputError
from sbcflow._workers.services import joining
from sbcflow._workers.services.roles import WITHHELD

Y = {"y": np.arange(5.0)}
joined = partial(joining.joined, counts_rows=lambda name: True)


@pytest.mark.parametrize("count", [5, 5.0, np.float32(5), np.array(5), {"rows": 5}])
def test_a_count_is_withheld_however_it_is_written(count):
    assert list(decode(joined(Y | {"N": count, "sd": 5.5}, Y, "f")[WITHHELD])) == ["N"]


def test_only_an_integer_is_added_up():
    assert joined(Y | {"N": 5}, Y | {"N": 5.0}, "f")["N"] == 10
    with pytest.raises(InputError, match="may be the number of rows or a real number"):
        joined(Y | {"N": 5.0}, Y | {"N": 5.0}, "f")


@pytest.mark.parametrize(
    ("new", "labels"),
    [({"y": np.ones(2), "g": ["c", "a"], "N": 2}, "abca"), ({"y": 1.0, "g": "c", "N": 1}, "abc")],
)
def test_text_and_a_single_row_are_added(new, labels):
    real = {"y": np.zeros(2), "g": ["a", "b"], "N": 2}
    both = joined(real, {name: encode(value) for name, value in new.items()}, "f")
    assert decode(both["g"]) == list(labels)
    assert (both["N"], len(both["y"]), both["y"].sum()) == (len(labels), len(labels), new["N"])


def test_text_is_not_added_to_numbers():
    with pytest.raises(InputError, match="not numbers or text with rows like the real ones"):
        joined(Y, {"y": encode(["a"] * 5)}, "f")
