"""Several algorithms on the same data sets."""

import json
import re

import pytest
from browsing import SCREENS, opened, select, texts
from project import QUICK, REGRESSION

from sbcflow._cli.check import experiments
from sbcflow._errors import InputError
from sbcflow._results.verdicts import comparison

NAMES = ["model_nuts", "model_advi", "model_pathfinder"]


@pytest.fixture(scope="module")
def output(shared_project):
    files = (
        REGRESSION["model"],
        "--simulator",
        REGRESSION["simulator"],
        "--data",
        REGRESSION["data"],
    )
    flags = ("--algorithm", "nuts,advi,pathfinder", "--chains", 2, "-n", 200, "--cores", 1)
    return shared_project.sbcflow("check", *files, *flags)


def test_each_fits_the_same_data_sets(output, shared_project):
    first, *others = (shared_project.experiment(name) for name in NAMES)
    assert all(each.ranks.truth.equals(first.ranks.truth) for each in others)
    assert (first.verdict, others[0].verdict) == ("pass", "fail")
    assert first.provenance["chains"] == 2


@pytest.mark.parametrize("name", NAMES)
def test_the_table_has_coverage_and_cost(output, shared_project, name):
    experiment = shared_project.experiment(name)
    half, most, cost = map(
        float, re.search(rf"{name} .* (\d+)% +(\d+)% +([\d.]+) ms", output).groups()
    )
    assert half == pytest.approx(100 * experiment.ranks["rank"].between(32, 95).mean(), abs=0.5)
    assert most == pytest.approx(100 * experiment.ranks["rank"].between(6, 121).mean(), abs=2)
    assert cost == pytest.approx(1000 * experiment.fits.seconds.mean(), rel=0.01)


@pytest.fixture(params=SCREENS)
def page(request, output, shared_project, browser):
    with opened(browser, shared_project.results / "report.html", request.param):
        yield browser


def test_the_report_says_which_did_best_and_overlays_them(output, page):
    [opening] = texts(page, "header .opening")
    assert re.search(r"model_advi is .*, and fails", opening)
    assert "for each fit" in opening
    assert len(select(page, ".comparison tbody tr")) == 3
    plot = select(page, ".comparison .chart")[0]
    curves, entries = (
        [each.get_attribute("class") for each in select(plot, f"{part} .curve")]
        for part in (":scope > svg", ".legend")
    )
    assert (curves, len(set(curves)), texts(plot, ".legend span")) == (entries, 3, NAMES)


def test_an_overlay_is_added_only_when_chosen_and_can_be_removed(page):
    first, second = texts(page, ".comparison .chart > .name")
    select(page, ".comparison .remove")[0].click()
    page.switch_to.active_element.send_keys(first)
    assert texts(page, ".comparison .chart > .name") == [second]
    page.switch_to.active_element.send_keys("\n")
    assert texts(page, ".comparison .chart > .name") == [second, first]


def test_the_cheapest_pass_says_what_it_leaves_open():
    def summary(name, seconds, **more):
        rows = [{"coverage": {"50": 0.5, "90": 0.9}}]
        fits = {"mean_seconds": seconds, "failures": []}
        return {"experiment": name, "verdict": "pass", "fits": fits, "quantities": rows} | more

    few = summary("quick", 0.1, limits=["N = 20 shows only gross errors"])
    assert comparison.judgement([summary("slow", 2), few]) == (
        "Of the 2 that pass, quick is the cheapest, at 100 ms for each fit. However, N = 20 shows "
        "only gross errors. slow is 20 times as slow, and passes."
    )


def test_where_none_passes_the_prior_is_not_called_best(project):
    fit = """
        def fit(data, draws, rng, weight, sd):
            return {"mu": rng.normal(weight * data["y"], sd, draws)}
    """
    project.sampler("s.py", fit)
    ways = {"prior": {"weight": 0, "sd": 1}, "narrow": {"weight": 0.5, "sd": 0.55}}
    experiments = {name: QUICK | {"options": own, "checks": {}} for name, own in ways.items()}
    project.configure(experiments, replications=1000)
    assert "None passes. narrow predicts the true values best" in project.run()
    blamed = [{"cause": "model"}, {}]
    assert "does not show which algorithm is better" in comparison.judgement(blamed)


def test_expect_leads_and_changes_no_exit_status(output, shared_project, tmp_path):
    project = shared_project.copy(tmp_path)
    stated = {
        "model_nuts": REGRESSION | {"options": {"chains": 2}, "expect": "fail", "expect_at": 500}
    }
    stated["model_advi"] = REGRESSION | {"algorithm": "advi", "expect": "fail"}
    panel = {"experiment": "model_advi", "quantity": "beta", "shape": "too_wide"}
    figures = {"f": {"title": "<i>One", "claim": "A <b>cap", "panels": [panel]}}
    source = {"reproduces": "my thesis", "citation": {"text": "<Me>", "url": "https://a.invalid/b"}}
    project.configure(stated, replications=200, figures=figures, **source)
    batches, said = project.batches(), project.run("--strict", status=3)
    assert project.batches() == batches
    headline = "This run agrees with my thesis on 1 of 2 verdicts; N is too small to tell"
    assert said.index(headline) < said.index("experiment  ")
    page = (project.results / "report.html").read_text()
    parts = [
        headline,
        "In its figure, the ranks do not have the shape that is claimed",
        '<a href="https://a.invalid/b">&lt;Me&gt;</a>',
        'id="figure-f"',
        "A &lt;b&gt;cap",
        "The shape differs from my thesis: there is a cup in the plot, where the claim is a cap.",
        "beta fails",
        'href="#experiment-model_advi"',
        'id="experiment-model_advi"',
        '<a href="#figure-f">&lt;i&gt;One</a>',
    ]
    assert sorted(parts, key=page.index) == parts
    assert json.loads((project.results / "model_advi/summary.json").read_text())["expect"]


def test_a_quantity_that_one_lacks_still_counts_against_the_others():
    def summary(name, **shares):
        rows = [{"quantity": q, "p_value": s, "coverage": {"50": s}} for q, s in shares.items()]
        return {"experiment": name, "quantities": rows}

    narrow, partial = summary("narrow", a=0.5, b=0.1), summary("partial", a=0.5)
    names = comparison.quantities([partial, narrow])
    assert (names, comparison.coverage(narrow, "50").mean) == (["b", "a"], pytest.approx(0.3))
    assert comparison.lacking(narrow, names) == ""
    assert comparison.lacking(partial, names) == "The coverage of partial leaves out b."


def test_an_option_on_the_command_line_is_read_as_in_a_config(project):
    project.sbcflow("init", ".")
    flags = ("check", "model.stan", "--simulator", "simulate.stan", "--data", "data.json", "-n", 10)
    project.sbcflow(*flags, "--option", "adapt_delta=0.99", "--option", "inits={mu: 1}")
    options = project.experiment("model").provenance["settings"]["options"]
    assert (options["adapt_delta"], options["inits"]) == (0.99, {"mu": 1})
    assert "mean 'adapt_delta'?" in project.sbcflow(*flags, "--option", "adapt_dlta=1", status=2)
    assert "Keep one" in project.sbcflow(*flags, "--option", "chains=2", "--chains", 3, status=2)
    assert "as KEY=VALUE" in project.sbcflow(*flags, "--option", "adapt_delta", status=2)


def test_names_and_options():
    assert list(experiments("m.stan", ["advi", "advi"], None, {})) == ["m"]
    written, derived = {"simulator": "s.stan"}, {"truths": "prior", "model": "m.stan"}
    for given, shared in ((written, written), ({}, derived)):
        assert experiments("m.stan", ["advi", "f.py:mine"], 2, given) == {
            "m_advi": shared | {"algorithm": "advi", "model": "m.stan"},
            "m_mine": shared | {"algorithm": "f.py:mine", "options": {"chains": 2}},
        }


@pytest.mark.parametrize(
    ("model", "algorithms", "complaint"),
    [
        ("f.py:fit", ["nuts", "advi"], "takes no --algorithm"),
        ("m.stan", ["a.py:fit", "b.py:fit"], "both be 'm_fit'"),
        ("m.stan", ["advi", "laplace"], "Leave out --chains"),
    ],
)
def test_what_cannot_be_compared_is_refused(model, algorithms, complaint):
    with pytest.raises(InputError, match=complaint):
        experiments(model, algorithms, 2, {"simulator": "s.stan"})
