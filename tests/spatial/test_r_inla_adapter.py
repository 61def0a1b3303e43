"""Our side of R-INLA, through real rpy2 and R, against a stand-in package. It fits nothing."""

import multiprocessing
import subprocess
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import stand_in
from project import MODELS, REPO

from sbcflow._engines.spatial import RInla
from sbcflow._engines.spatial.survey import survey_of
from sbcflow._errors import SbcflowError
from sbcflow._protocol import FitError


@pytest.fixture(scope="module")
def library(with_r, tmp_path_factory):
    folder, packages = tmp_path_factory.mktemp("library"), REPO / "tests" / "fixtures" / "stand_in"
    install = ["R", "CMD", "INSTALL", "--no-byte-compile", "--no-docs", "--no-test-load"]
    subprocess.run([*install, "-l", folder, *packages.iterdir()], check=True, capture_output=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("R_LIBS", str(folder))
        yield folder


@pytest.fixture(scope="module")
def call(library):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda function, *given, **named: pool.submit(function, *given, **named).result()


def test_the_data_and_settings_arrive(call, tiny_data):
    call(stand_in.fit, tiny_data, 5, 1, {"mode": "classic"})
    given, survey = call(stand_in.seen, "fit"), survey_of(tiny_data)
    np.testing.assert_array_equal(given["y"], tiny_data["y"])
    np.testing.assert_array_equal(given["size"], tiny_data["household_size"])
    places = tiny_data["cluster_xy"][survey.household_cluster]
    np.testing.assert_allclose(given["A"] @ tiny_data["mesh_xy"], places)
    assert (given["family"], given["mode"], given["threads"]) == ("binomial", "classic", "1:1")
    assert (given["keeps_configurations"], given["has_intercept"]) == (1, 0)


def test_the_fields_precision_is_that_of_the_simulator(call, tiny_data):
    call(stand_in.fit, tiny_data, 5, 1)
    precision, spde = call(stand_in.seen, "precision(log(c(0.8, 1.5)))"), survey_of(tiny_data).spde
    covariance = spde.varying_covariance(0.8, np.arange(25)) + spde.constant_variance(0.8)
    np.testing.assert_allclose(np.linalg.inv(precision), 1.5**2 * covariance, atol=1e-9)


def test_the_priors_arrive_in_r_inlas_terms(call, tiny_data, script_priors):
    stated = {
        "beta0": {"mean": -2, "sd": 0.5},
        "range": {"below": 0.3, "probability": 0.1},
        "sigma": {"above": 2, "probability": 0.05},
        "tau": {"above": 1, "probability": 0.2},
    }
    call(stand_in.fit, tiny_data, 5, 1, {"priors": stated})
    given = call(stand_in.seen, "fit")
    assert given["beta0"] == pytest.approx([-2, 4])
    assert given["field"] == pytest.approx([-np.log(0.1) * 0.3, -np.log(0.05) / 2, 2])
    bound, probability = given["noise"]
    assert (given["noise_family"], probability ** (1 / bound)) == ("pc.prec", pytest.approx(0.2))
    call(stand_in.fit, tiny_data, 5, 1, {"priors": script_priors})
    given = call(stand_in.seen, "fit")
    assert (given["noise_family"], *given["noise"]) == ("loggamma", 1, 0.05)


@pytest.mark.parametrize(
    ("misbehaviour", "prior"), [("ignores_noise_prior", "noise"), ("ignores_fixed_prior", "beta0")]
)
def test_a_prior_that_was_not_used_stops_the_run(call, tiny_data, misbehaviour, prior):
    with pytest.raises(SbcflowError, match=f"other priors than it was given: {prior} is"):
        call(stand_in.fit, tiny_data, 5, 1, misbehaviour=misbehaviour)


def test_draws_are_shuffled_whole_and_by_the_seed(call, tiny_data):
    first, again, other = (call(stand_in.fit, tiny_data, 200, s).values for s in (0, 0, 2**32 - 1))
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first["beta0"], other["beta0"])
    shares, survey = -first["beta0"][0], survey_of(tiny_data)
    np.testing.assert_allclose(np.sort(shares), np.arange(1, 201) / 200)
    assert abs(np.corrcoef(shares, np.arange(200))[0, 1]) < 0.25
    logits = survey.at_regions @ np.outer(np.arange(1, 26) / 25, shares) - shares
    np.testing.assert_allclose(first["prevalence"][0], survey.prevalence(logits).T)


@pytest.mark.parametrize("draws", [1, 3])
def test_hyperparameters_come_back_on_their_own_scales(call, tiny_data, draws):
    values = call(stand_in.fit, tiny_data, draws, 1).values
    assert values["tau"][0] == pytest.approx([0.5] * draws)
    assert values["sigma"][0] == pytest.approx([3] * draws)
    assert values["range"][0] == pytest.approx([7.5] * draws, abs=0.5)


@pytest.mark.parametrize(
    ("misbehaviour", "message"),
    [("fails", "R-INLA failed: .*the inla program crashed"), ("nan", "beta0 are not all finite")],
)
def test_an_error_fails_one_fit_and_not_the_next(call, tiny_data, misbehaviour, message):
    with pytest.raises(FitError, match=message):
        call(stand_in.fit, tiny_data, 5, 1, misbehaviour=misbehaviour)
    assert call(stand_in.fit, tiny_data, 5, 1).flags == []


def test_a_doubtful_mode_is_flagged(call, tiny_data):
    assert call(stand_in.fit, tiny_data, 5, 1, misbehaviour="no_mode").flags == ["mode_not_found"]


def test_r_inla_adapter(pinned, call, tiny_data):
    values = call(stand_in.fit, tiny_data, 3, 1).values
    given = call(stand_in.seen, 'fit[c("beta0", "field", "noise", "mode")]')
    pinned([RInla.version], [values, given])


@pytest.mark.slow
def test_a_whole_run_names_the_package_and_fails_its_made_up_draws(library, project):
    spatial = {
        "simulator": f"{MODELS}/spatial/simulate.py:simulate",
        "data": f"{MODELS}/spatial/priors.yaml",
        "algorithm": "inla",
        "observed": ["y"],
        "checks": {"data": False},
    }
    project.configure({"m": spatial}, replications=20, engines={"inla": "r-inla"})
    assert "R-INLA 0.0.1" in project.run()
    experiment = project.experiment("m")
    assert (experiment.verdict, set(experiment.fits.status)) == ("fail", {"ok"})
