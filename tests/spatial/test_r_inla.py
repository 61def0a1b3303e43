import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from sbcflow._engines.spatial import EmbeddedInla, RInla, r_installation
from sbcflow._errors import SbcflowError
from sbcflow._protocol import FitError


@pytest.fixture(scope="module")
def r(with_r):
    from rpy2 import robjects

    return robjects.r


@pytest.fixture(scope="module")
def convert(with_r):
    from sbcflow._engines.spatial import r_values

    return r_values


@given(arrays(float, array_shapes(max_dims=3), elements=st.floats(-1e300, 1e300)))
def test_arrays_survive_the_trip_to_r(convert, array):
    np.testing.assert_array_equal(convert.from_r(convert.to_r(array)), array, strict=True)


def test_r_sees_the_same_entries(r, convert):
    matrix = np.array([[0, 2, 0, 0], [4, 0, 6, 0], [0, 0, 0, 0]])
    assert r("function(m) m[2, 3]")(convert.to_r(matrix))[0] == 6
    in_r = convert.to_r(sparse.csr_array(matrix))
    assert convert.from_r(r("class")(in_r)) == "dgCMatrix"
    np.testing.assert_array_equal(convert.from_r(r("as.matrix")(in_r)), matrix)
    nested = convert.to_r({"name": "pc.prec", "inner": {"on": True, "values": [1, 2]}})
    assert r("identical")(nested, r('list(name="pc.prec", inner=list(on=TRUE, values=c(1, 2)))'))[0]


def test_missing_values_come_back_as_nan(r, convert):
    values = convert.from_r(r("list(whole = c(1L, NA), real = c(NA, 2))"))
    np.testing.assert_equal(values, {"whole": [1, np.nan], "real": [np.nan, 2]})


def test_model_file_is_valid_r(r):
    functions = r["new.env"]()
    r["sys.source"](str(r_installation.MODEL_SOURCE), envir=functions)
    assert {"fit_survey", "priors_used", "draw_posterior"} <= set(functions)


def test_missing_r_is_explained(tmp_path):
    program = "from sbcflow._engines.spatial import RInla; print(RInla().problem())"
    output = subprocess.check_output([sys.executable, "-c", program], env={"PATH": str(tmp_path)})
    assert b"Install R" in output


@pytest.mark.parametrize("mode", ["compact", "classic"])
def test_fit_is_seeded_and_near_the_embedded_one(with_r_inla, tiny_data, script_priors, mode):
    fitter = RInla().fitter(None, "inla", {"mode": mode, "priors": script_priors}, False)
    first, again, other = (fitter.fit(tiny_data, 400, seed).values for seed in (0, 0, 2**32 - 1))
    embedded = EmbeddedInla().fitter(None, "inla", {"priors": script_priors}, False)
    for name, draws in embedded.fit(tiny_data, 400, 1).values.items():
        assert first[name].shape == draws.shape
        np.testing.assert_array_equal(first[name], again[name])
        assert len(np.union1d(first[name], other[name])) == 2 * draws.size
        low, high = np.quantile(draws, [0.25, 0.75], axis=1)
        assert (
            (low < np.median(first[name], axis=1)) & (np.median(first[name], axis=1) < high)
        ).all()


@pytest.mark.parametrize(
    ("right", "wrong", "prior"),
    [
        ("list(prior = priors$noise_family", "list(hyper = priors$noise_family", "noise_family"),
        ("list(mean = priors$beta0[1]", "list(mean.intercept = priors$beta0[1]", "beta0"),
    ],
)
def test_the_slips_of_the_authors_script_are_caught(
    with_r_inla, tiny_data, tmp_path, monkeypatch, right, wrong, prior
):
    source = tmp_path / "model.R"
    source.write_text(r_installation.MODEL_SOURCE.read_text().replace(right, wrong))
    monkeypatch.setattr(r_installation, "MODEL_SOURCE", source)
    with pytest.raises(SbcflowError, match=f"other priors than it was given: {prior}"):
        RInla().fitter(None, "inla", {}, False).fit(tiny_data, 10, 1)


@pytest.mark.parametrize("count", [0, 4])
def test_one_outcome_gives_a_flagged_fit_or_a_failure(with_r_inla, tiny, count):
    try:
        result = (
            RInla().fitter(None, "inla", {}, False).fit(tiny | {"y": np.full(48, count)}, 50, 1)
        )
    except FitError as error:
        assert str(error)
    else:
        assert "one_outcome" in result.flags
        assert abs(np.median(result.values["prevalence"]) - count / 4) < 0.1


def test_a_program_that_cannot_start_is_named(with_r_inla, r, tiny_data, tmp_path):
    fitter, program = RInla().fitter(None, "inla", {}, False), tmp_path / "inla"
    program.write_text("#!/bin/sh\necho 'GLIBC_9 not found' >&2; exit 1")
    program.chmod(0o755)
    usual, choose = r('INLA::inla.getOption("inla.call")'), r("INLA::inla.setOption")
    choose("inla.call", str(program))
    try:
        with pytest.raises(SbcflowError, match=r"does not start here.*GLIBC_9 not found"):
            fitter.fit(tiny_data, 10, 1)
    finally:
        choose("inla.call", usual)
