"""What is said first of a run whose experiments have an `expect`."""

import numpy as np
import pytest
from project import REPO
from scipy.stats import norm

from sbcflow._config.load import load_config
from sbcflow._results.report.figures import _conclusion
from sbcflow._results.verdicts.expectations import lead, shape_standing, standing
from sbcflow._specs import Caption, Panel
from sbcflow._stats.diagnosis import UNKNOWN, diagnose, ruled_out


def summary(name, verdict, expect, n=1000, shape="uniform"):
    stated = {"expect": expect, "expect_at": 1000} if expect else {}
    rows = [{"quantity": "mu", "shape": shape}]
    return {"experiment": name, "verdict": verdict, "replications": n, "quantities": rows} | stated


@pytest.mark.parametrize(
    ("verdict", "expect", "n", "outcome"),
    [
        ("fail", "fail", 10, "yes"),
        ("pass", "pass", 10, "yes"),
        ("fail", "pass", 10, "no"),
        ("pass", "fail", 999, "N too small"),
        ("pass", "fail", 1000, "no"),
        ("inconclusive", "pass", 1000, "cannot tell"),
        ("untested", "fail", 1000, "cannot tell"),
        ("inconclusive", "pass", 5, "cannot tell"),
        ("fail", None, 1000, ""),
    ],
)
def test_a_pass_contradicts_only_at_the_stated_n(verdict, expect, n, outcome):
    assert standing(summary("m", verdict, expect, n)) == outcome


@pytest.mark.parametrize(
    ("second", "headline"),
    [
        (("fail", "fail", 1000), "This run agrees with the paper on both verdicts"),
        (("pass", "pass", 9), "This run agrees with the paper on both verdicts, as far as its"),
        (("pass", "fail", 9), "This run agrees with the paper on 1 of 2 verdicts; N is too small"),
        (("fail", "pass", 9), "This run disagrees with the paper on 1 of 2 verdicts"),
        (("untested", "pass", 1000), "This run agrees with the paper on 1 of 2 verdicts; some"),
    ],
)
def test_the_headline(second, headline):
    summaries = [summary("a", "pass", "pass"), summary("b", *second), summary("c", "fail", None)]
    first = lead(summaries, "the paper", [])
    assert first.headline.startswith(headline)
    assert "Failing, with nothing expected of it: c." in first.notes


def test_nothing_leads_where_nothing_is_expected():
    assert lead([summary("a", "fail", None)], "the paper", []) is None


def ranks_of(n, bias=0.0, ratio=1.0, seed=1):
    """The summary of a normal posterior with that error."""
    rng = np.random.default_rng(seed)
    ranks = rng.binomial(100, norm.cdf(rng.normal(size=n), bias, ratio))
    counts = np.bincount(ranks, minlength=101)
    found = summary("m", "fail", "fail", n, diagnose(counts, UNKNOWN).shape)
    found["quantities"][0]["counts"] = counts.tolist()
    return found


def test_a_shape_that_clearly_differs_is_counted_at_any_n():
    panel = Panel("m", "histogram", ("mu",), None, shapes=("biased_high", "biased_low"))
    figures = [Caption("f", "Figure 12", "", "", 1, (panel,))] * 2
    first = lead([ranks_of(200, ratio=0.5)], "", figures)
    assert first.headline.endswith(
        ". In 2 of 2 figures, the ranks do not have the shape that is claimed"
    )
    assert "claimed in Figure 12" in " ".join(first.notes)
    passing = lead([summary("m", "pass", "fail", 200)], "", figures)
    assert "the shape that is claimed" not in passing.headline
    assert "N is too small to tell the shape in Figure 12" in " ".join(passing.notes)


@pytest.mark.parametrize(
    ("bias", "ratio", "outcome"),
    [(1.5, 0.1, "yes"), (1, 0.3, "yes"), (-1, 0.3, "no"), (0, 0.3, "no")],
)
def test_a_cup_that_leans_to_one_side_shows_that_bias(bias, ratio, outcome):
    panel = Panel("m", "histogram", ("mu",), None, shapes=("biased_high",))
    assert shape_standing(panel, ranks_of(900, bias, ratio)) == outcome


@pytest.mark.parametrize(
    ("error", "shape"),
    [
        ({}, "uniform"),
        ({"bias": 0.3}, "biased_high"),
        ({"bias": -0.3}, "biased_low"),
        ({"bias": 0.5, "ratio": 0.75}, "biased_high"),
        ({"ratio": 0.8}, "too_narrow"),
        ({"ratio": 1.25}, "too_wide"),
    ],
)
def test_the_true_shape_is_seldom_ruled_out(error, shape):
    rows = (ranks_of(100, **error, seed=seed)["quantities"][0] for seed in range(40))
    assert sum(shape in ruled_out(np.array(row["counts"])) for row in rows) <= 1


@pytest.mark.parametrize(
    ("verdict", "shape", "outcome"),
    [
        ("inconclusive", "uniform", "cannot tell"),
        ("fail", "too_narrow", "no"),
        ("pass", "uniform", "yes"),
    ],
)
def test_a_claim_of_uniform_ranks_at_a_small_n(verdict, shape, outcome):
    panel = Panel("m", "histogram", ("mu",), None, shapes=("uniform",))
    assert shape_standing(panel, summary("m", verdict, "pass", 9, shape)) == outcome


def test_a_figure_names_the_histogram_of_an_error_that_depends_on_the_data():
    failed = summary("m", "fail", "fail", shape="too_close_to_prior")
    failed["quantities"][0]["histogram_shape"] = "uniform"
    panel = Panel("m", "histogram", ("mu",), None, shapes=("too_narrow",))
    said = _conclusion(Caption("f", "F", "", "A cup.", 1, (panel,)), {"m": failed}, "the claim")
    assert "there is a flat histogram in the plot, where the claim is a cup" in said


def test_each_experiment_of_the_paper_expects_and_each_figure_claims():
    config = load_config([REPO / "config" / "paper.yaml"]).resolved
    for each in config["experiments"].values():
        assert bool(each["expect"]) == (each["target"] == "all")
        assert each["expect_at"] == each["replications"]
    assert [name for name, figure in config["figures"].items() if "claim" in figure] == [
        f"figure_{number:02}" for number in range(1, 14)
    ]
