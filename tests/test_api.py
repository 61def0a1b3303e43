import io

import numpy as np
import pandas as pd
import pytest
from project import NORMAL

import sbcflow

NAMES = ["<b>", "$x_$", "=1+1"]


def simulate(rng, data):
    return {name: rng.normal() for name in NAMES} | {"y": 0}


def fit(data, draws, rng):
    # The global generator, which sbcflow must seed too.
    return {name: np.random.normal(data["y"], size=draws) for name in NAMES}  # noqa: NPY002


@pytest.fixture(scope="module")
def experiment(shared_project):
    config = {"replications": 40, "experiments": {"m": {"simulator": simulate, "algorithm": fit}}}
    with pytest.MonkeyPatch.context() as patch:
        # Jobs load this file, and with it the helper that it imports.
        patch.setenv("PYTHONPATH", __file__.rpartition("/")[0])
        first, second = (
            sbcflow.run(config, out=shared_project.folder / out, cores=1)["m"] for out in "ab"
        )
    pd.testing.assert_frame_equal(first.ranks, second.ranks)
    return first


def test_results_are_data_frames_with_the_documented_columns(experiment):
    ranks = ["replication", "quantity", "rank", "max_rank", "truth", "mean", "sd"]
    assert list(experiment.ranks.columns[:7]) == ranks
    assert {"replication", "status", "message", "seconds"} <= set(experiment.fits.columns)
    assert experiment.summary.quantity[:3].tolist() == NAMES
    assert experiment.provenance["settings"]["draws"] == 127


@pytest.mark.parametrize("kind", ["histogram", "ecdf", "ecdf_difference", "prior_posterior"])
def test_a_plot_keeps_names_as_text_and_says_what_ran(experiment, kind):
    figure = experiment.plot("$x_$", kind)
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[0].get_title("left") == "$x_$"
    assert "N = 40, L = 127" in figure.axes[0].texts[0].get_text()
    assert "fit, thinned by ESS" in figure.axes[0].texts[0].get_text()


@pytest.mark.parametrize(("scale", "label"), [(3e307, "x / 1e308"), (1e-310, "x / 1e-310")])
def test_values_at_the_ends_of_the_number_range_are_plotted(scale, label):
    values = np.random.default_rng(0).normal(size=(100, 21)) * scale
    judged = sbcflow.analyze({"x": values[:, 0]}, {"x": values[:, 1:]})
    figure = judged.plot("x", "prior_posterior")
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[0].get_xlabel() == label


def test_results_that_were_replaced_are_not_mixed_with_the_old_verdict(project, monkeypatch):
    monkeypatch.setenv("HOME", str(project.folder))
    values = np.random.default_rng(0).normal(size=(100, 21))
    first, again = (sbcflow.analyze(values[:, 0], values[:, 1:], out="~/results") for _ in "ab")
    pd.testing.assert_frame_equal(first.ranks, again.ranks)
    sbcflow.analyze(values[:, 0] + 2, values[:, 1:], out=project.results)
    assert (first.verdict, sbcflow.load("~/results")["draws"].verdict) == ("pass", "fail")
    for read in (lambda: first.ranks, lambda: first.provenance, lambda: first.plot("theta")):
        with pytest.raises(sbcflow.InputError, match="A later run has replaced"):
            read()


def test_mistakes_raise_input_errors(experiment, project):
    with pytest.raises(sbcflow.InputError, match="Did you mean '<b>'"):
        experiment.plot("<b")
    with pytest.raises(sbcflow.InputError, match="no finished experiment"):
        sbcflow.load(project.folder)
    with pytest.raises(sbcflow.InputError, match="Did you mean 'mu'"):
        sbcflow.run({"experiments": {"m": NORMAL | {"quantities": ["muu"]}}}, out=project.results)
