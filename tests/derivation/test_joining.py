"""A Python fit must never get more rows with the old count of them."""

import numpy as np
import pytest

from sbcflow._errors import InputError
from sbcflow._fitting.joining import joined
from sbcflow._fitting.roles import WITHHELD
from sbcflow._store.values import decode

Y = {"y": np.arange(5.0)}


@pytest.mark.parametrize("count", [5, 5.0, np.float32(5), np.array(5), {"rows": 5}])
def test_a_count_is_withheld_however_it_is_written(count):
    assert list(decode(joined(Y | {"N": count, "sd": 5.5}, Y, "f")[WITHHELD])) == ["N"]


def test_only_an_integer_is_added_up():
    assert joined(Y | {"N": 5}, Y | {"N": 5.0}, "f")["N"] == 10
    with pytest.raises(InputError, match="may be the number of rows or a real number"):
        joined(Y | {"N": 5.0}, Y | {"N": 5.0}, "f")
