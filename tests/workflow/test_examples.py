import importlib.util
import shutil

import numpy as np
import pytest
from project import REPO

import sbcflow


def run_example(project, name):
    shutil.copytree(REPO / "examples" / name, project.folder, dirs_exist_ok=True)
    return sbcflow.run(project.folder / "sbcflow.yaml", out=project.results, cores=1)


def shape(experiment, quantity):
    return experiment.summary.set_index("quantity")["shape"][quantity]


def test_the_starter_project_passes(project):
    project.sbcflow("init", ".")
    assert "already has" in project.sbcflow("init", ".", status=2)
    assert "500 of 500" in project.sbcflow("run", "sbcflow.yaml", "--cores", 1, "--strict")
    fits = project.experiment("my_model").fits
    assert (fits.ess >= 127).all()
    assert fits[["seconds", "rhat", "ebfmi", "treedepth", "thin"]].gt(0).all(axis=None)


@pytest.mark.slow
def test_the_planted_bug_is_found_and_its_fix_passes(project):
    results = run_example(project, "planted_bug")
    assert shape(results["buggy"], "rate") == "biased_low"
    assert results["buggy"].cause == "model"
    assert results["fixed"].verdict == "pass"


@pytest.mark.slow
def test_metropolis_is_thinned_filtered_and_caught_without_its_jacobian(project, capsys):
    results = run_example(project, "metropolis")
    right = results["metropolis"]
    assert right.verdict == "pass"
    assert shape(right, "log_likelihood") == "uniform"
    assert right.fits.reruns.max() > 0
    assert shape(results["forgotten_jacobian"], "sigma") == "biased_low"
    rejected = right.fits.rejected.sum()
    rng = np.random.default_rng(0)
    largest = np.abs(rng.normal(0, rng.exponential(size=100_000), (5, 100_000))).max(axis=0)
    assert rejected / (rejected + 500) == pytest.approx((largest >= 5).mean(), abs=0.03)
    assert f"filter rejected {rejected / (rejected + 500):.1%}" in capsys.readouterr().out


@pytest.mark.slow
def test_the_numpyro_model_passes(need, project):
    need("numpyro", None if importlib.util.find_spec("numpyro") else "NumPyro is not installed")
    logistic = run_example(project, "numpyro_model")["logistic"]
    assert logistic.verdict == "pass"
    assert set(logistic.fits.status) == {"ok"}
    assert logistic.summary.contraction[:2].gt(0.3).all()
