"""Data reach the fit as the simulator made them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from sbcflow._cache.records import pack
from sbcflow._cache.values import numbers_by_name
from sbcflow._engines.python.values import named_values
from sbcflow._errors import InputError
from sbcflow._workers.services.roles import data_for_fit

FRAME = pd.DataFrame(
    {
        "y": [0.5, np.nan],
        7: pd.array([1, None], "Int64"),
        "site": pd.Categorical(["b", "a"], ["b", "a", "c"], ordered=True),
        "name": ["x", "y"],
        "day": pd.to_datetime(["2020-01-01", "2021-01-01"]),
    },
    index=pd.Index([10, 5], name="visit"),
)
MASKED = np.ma.masked_array([1, 2, 99], [False, False, True])


def stored(value):
    return pack(named_values({"v": value}, "s.py:simulate")).unpack()


def handed(value):
    return data_for_fit({}, stored(value), ["v"])["v"]


@pytest.mark.parametrize(
    "value",
    [
        MASKED,
        np.array([True, False]),
        np.empty((0, 3), np.int32),
        np.array([1 + 2j]),
        np.array(["a", "bc"]),
        np.array(["2020-01-01"], "M8[D]"),
        np.array([(1, 2.5)], [("n", "i4"), ("x", "f8")]),
        np.array([np.zeros(1), np.ones(2)], object),
        [np.zeros(3), np.empty(0), [1, 2]],
        [MASKED, MASKED],
        ([1.5], "text", None),
        {"a": {1: (2, 3)}, "b": np.ones(2)},
        "text",
        None,
        np.True_,
        np.float64(2),
    ],
    ids=repr,
)
def test_it_comes_back_the_same(value):
    assert repr(handed(value)) == repr(value)


def test_tables_and_labelled_arrays_come_back_the_same():
    for frame in (FRAME, FRAME[:0], pd.DataFrame(np.eye(2)), FRAME.set_index(["name", "site"])):
        pd.testing.assert_frame_equal(handed(frame), frame, check_categorical=len(frame) > 0)
    pd.testing.assert_series_equal(handed(FRAME.y), FRAME.y)
    array = xr.DataArray(np.eye(2), {"site": ["a", "b"]}, ("site", "time"), "y")
    assert handed(array).identical(array)
    assert handed(array.to_dataset()).identical(array.to_dataset())
    matrix = handed(sparse.csr_array(np.triu(np.ones((2, 3)))))
    assert (matrix.format, matrix.toarray().tolist()) == ("csr", [[1, 1, 1], [0, 1, 1]])


def test_the_data_check_sees_what_the_fit_sees_and_no_hidden_value():
    def numbers(value):
        return {n: a.tolist() for n, a in numbers_by_name(stored(value), ["v"]).items()}

    np.testing.assert_equal(numbers(MASKED), {"v": [1, 2, np.nan], "v/seen": [1, 2]})
    np.testing.assert_equal(numbers(FRAME), {"v/0": [0.5, np.nan], "v/1": [1, np.nan]})
    assert numbers([np.ones(1), np.zeros(2)]) == {"v/0": [1], "v/1": [0, 0], "v": [1, 0, 0]}


def test_an_object_of_the_simulators_own_is_refused_by_name():
    with pytest.raises(InputError, match="returned a Random in 'v'"):
        stored([__import__("random").Random()])
