"""From a run's report to where it fails, and on to the bad fit."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from browsing import CLASHES, SCREENS, opened, select, texts
from project import MODELS, QUICK
from selenium.webdriver.common.action_chains import ActionChains

import sbcflow
from sbcflow._errors import InputError

SAMPLERS = """
import os
import numpy as np
from sbcflow import Chains

def fit(data, draws, rng, shift=0, floor=-99, most=99, wild=None):
    if data["y"] > most:
        os._exit(9)
    mu = exact(data, draws, rng, shift)["mu"]
    if most < 99:
        return Chains({"mu": mu[None]}, diverging=np.full((1, draws), data["y"] < -1))
    if wild and data["y"] > wild:
        return {"mu": mu / 1e4 - 5}
    return {"mu": np.where(mu < floor, 2 * floor - mu, mu)}
"""
EXPERIMENTS = {
    "passing": QUICK,
    "failing": QUICK | {"options": {"floor": -1, "wild": 3}},
    "inconclusive": QUICK | {"replications": 3},
    "stopped": QUICK | {"options": {"shift": 2}, "stop_early": True},
    "crashed": QUICK | {"options": {"most": 1}, "replications": 60, "checks": {"training": 50}},
    "schools": {
        "simulator": f"{MODELS}/eight_schools/simulate.stan",
        "model": f"{MODELS}/eight_schools/centred.stan",
        "data": f"{MODELS}/eight_schools/data.json",
        "observed": ["y"],
        "thin": "none",
        "replications": 150,
    },
}
OPENINGS = {
    "passing": ("The check passes.", "Nothing was found to fix."),
    "failing": ("The check fails, most clearly for mu.", "Look at the worst fits."),
    "inconclusive": ("The check is inconclusive.", "Do not count this as a pass."),
    "stopped": ("The check fails, most clearly for mu.", "Look at the worst fits."),
    "crashed": ("The check is inconclusive.", "Open one of the fits that failed"),
    "schools": ("The check fails, most clearly for", "try the non-centred form."),
}


@pytest.fixture(scope="module")
def output(shared_project):
    shared_project.sampler("s.py", SAMPLERS)
    shared_project.configure(EXPERIMENTS, replications=400)
    return " ".join(shared_project.run().split())


@pytest.fixture(params=SCREENS)
def page(request, output, shared_project, browser):
    with opened(browser, shared_project.results / "report.html", request.param):
        yield browser


def summary_of(project, name):
    return json.loads((project.results / name / "summary.json").read_text())


def unfold(page, name):
    page.execute_script("location.hash = arguments[0]", f"experiment-{name}")
    return page.find_element("id", f"experiment-{name}")


def test_the_truths_that_the_draws_never_reach_are_named(output, shared_project):
    [place] = summary_of(shared_project, "failing")["where"]
    cut, share = re.match(r"mu is below (\S+) in (\S+)% of the true", place["text"]).groups()
    truths = shared_project.experiment("failing").ranks.truth
    assert -1.4 < float(cut) < -0.8
    assert float(share) == pytest.approx(100 * (truths < float(cut)).mean(), rel=0.05)
    assert place["text"] in output
    assert "where" not in summary_of(shared_project, "passing")
    assert summary_of(shared_project, "schools")["where"][0]["text"].startswith("tau is below 0.")


@pytest.mark.parametrize(
    ("symptom", "side", "edge"), [("diverged", "below", -1), ("failed", "at least", 1)]
)
def test_a_symptom_is_placed(output, shared_project, symptom, side, edge):
    words = rf"(\d+) of (\d+) fits {symptom} where y is {side} (\S+), against (\d+) of (\d+) else"
    count, size, cut, others, rest = map(float, re.search(words, output).groups())
    experiment = shared_project.experiment("crashed")
    y = np.array([experiment.simulation(i)["y"] for i in range(60)])
    # A fit that failed had no chance to diverge.
    y = y[y <= 1] if symptom == "diverged" else y
    inside, had = (y < cut) == (side == "below"), y * edge > 1
    assert cut == pytest.approx(edge, abs=0.4)
    assert (count, size) == (had[inside].sum(), inside.sum())
    assert (others, rest) == (had[~inside].sum(), (~inside).sum())


@pytest.mark.parametrize("name", OPENINGS)
def test_each_opens_with_the_verdict_and_the_next_step(page, shared_project, name):
    experiment = unfold(page, name)
    checked, verdict, step = texts(experiment, ".opening p")
    assert ("centred.stan" if name == "schools" else "s.py:fit") in checked
    assert verdict.startswith(OPENINGS[name][0])
    assert OPENINGS[name][1] in step
    assert ("The run stopped early" in experiment.text) == (name == "stopped")
    assert len(select(experiment, ".place svg [data-fit]")) >= 60 * (name == "crashed")
    assert page.execute_script(CLASHES) == []


def test_a_fit_that_the_page_names_leads_to_its_draws(output, shared_project, browser):
    with opened(browser, shared_project.results / "report.html", "desktop"):
        card = select(unfold(browser, "schools"), ".fit")[0]
        [command], drawn = texts(card, ".command"), len(select(card, ".chart > svg .dot"))
        number, name = re.match(r"Fit (\d+)\. The true (\S+) lies", card.text).groups()
    said = shared_project.sbcflow(*shlex.split(command)[1:])
    experiment = shared_project.experiment("schools")
    [saved] = re.findall(r"\S+draws\.\w+", said)
    replayed = pd.read_csv(shared_project.folder / saved)[name]
    draws, truth = experiment.draws(int(number))[name], experiment.simulation(int(number))[name]
    assert (command.split()[-1], drawn) == (number, len(draws))
    assert np.allclose(replayed, draws)
    assert not draws.min() <= truth <= draws.max()


def test_a_point_tells_its_fit_and_the_wildest_is_labelled(page, shared_project):
    ranks = shared_project.experiment("failing").ranks.set_index("replication")
    z_scores = (ranks["mean"] - ranks.truth) / ranks.sd
    wildest, plot = z_scores.idxmin(), select(unfold(page, "failing"), ".plots .chart")[-1]
    number, z_score = re.search(
        r"fit (\d+) \(z = (\S+), contraction \S+\)", texts(plot, ".note")[0]
    ).groups()
    assert int(number) == wildest
    assert float(z_score.replace(",", "")) == pytest.approx(z_scores[wildest], rel=1e-3)
    highest = select(plot, f"[data-fit='{z_scores.idxmax()}']")[0]
    page.execute_script("arguments[0].scrollIntoView({block: 'center'})", highest)
    ActionChains(page).click(highest).move_by_offset(2, 0).perform()
    assert texts(plot, ".readout .command") == [
        f"sbcflow replay results/failing {z_scores.idxmax()}"
    ]


def test_links_open_what_they_lead_to_and_clear_old_filters(page):
    [link] = select(page, "#experiment-crashed summary a")
    link.click()
    assert select(page, "#warnings-crashed .warning")[0].is_displayed()
    everything = ["mu", "Data check"]
    box = select(page, "#experiment-crashed input[name=words]")[0]
    box.send_keys("no such name")
    assert select(page, "#experiment-crashed .group") == []
    assert texts(unfold(page, "crashed"), ".group button.name") == everything
    page.back()
    assert box.get_attribute("value") == ""
    assert texts(page, "#experiment-crashed .group button.name") == everything


def test_checks_are_named_in_words_and_no_sentence_repeats(page):
    experiment = unfold(page, "schools")
    assert {"theta", "tau", "Step check", "Twin chain"} < set(texts(experiment, "button.name"))
    assert "__" not in experiment.text
    findings = " ".join(texts(experiment, ".finding"))
    sentences = [each for each in findings.split(". ") if len(each) > 60]
    assert len(sentences) == len(set(sentences)) > 0


def test_the_report_keeps_what_earlier_commands_made(output, shared_project, tmp_path):
    project = shared_project.copy(tmp_path)
    (project.results / "stopped" / "summary.json").write_text("{")
    project.configure({"later": QUICK}, replications=50)
    project.run()
    page = (project.results / "report.html").read_text()
    assert "<h1>later: no error found" in page
    assert page.index('id="earlier"') < page.index('id="experiment-schools"')
    assert "The results of stopped could not be read." in page


def test_python_tells_the_same_story(output, shared_project):
    experiment, summary = (
        shared_project.experiment("schools"),
        summary_of(shared_project, "schools"),
    )
    card = experiment._repr_html_()
    assert OPENINGS["schools"][1] in card
    assert all(place["text"] in card for place in summary["where"])
    assert f"Fit {summary['worst_fits'][0]['replication']}." in card
    for kind in ("ecdf_difference", "coverage", "recovery", "contraction"):
        assert len(experiment.plot(kind=kind).axes) == 10
    assert len(experiment.plot("theta").axes) == 8
    with pytest.raises(InputError, match="Did you mean 'recovery'"):
        experiment.plot(kind="recover")


def worst_fits_of(folder, truths, draws):
    sbcflow.analyze({"k": truths}, {"k": draws}, out=folder)
    summary = json.loads((folder / "draws" / "summary.json").read_text())
    return {fit["replication"]: fit["reason"] for fit in summary.get("worst_fits", ())}


def test_a_truth_that_ties_with_a_draw_is_not_beyond_them(tmp_path, rng):
    truths, draws = rng.random(300) < 0.3, rng.random((300, 50)) < 0.9
    draws[:, 0], draws[7] = False, True
    truths[7] = False
    beyond = [n for n, text in worst_fits_of(tmp_path, truths, draws).items() if " all " in text]
    assert beyond == [7]


def test_one_wild_fit_is_listed_beside_a_pass(tmp_path, rng):
    draws = rng.normal(size=(300, 50))
    truths = rng.normal(size=300)
    draws[250] = draws[250] / 1000 - 20
    assert list(worst_fits_of(tmp_path, truths, draws)) == [250]
    assert "Look at the worst fits" in (tmp_path / "report.html").read_text()


def test_failures_are_placed_along_a_long_vector_and_data_keep_their_labels(project):
    text = """
        import xarray as xr

        def simulate(rng, data):
            y = xr.DataArray(rng.normal(size=2), coords={"site": ["north", "south"]})
            return {"z": (z := rng.normal(size=30)), "w": z * 1, "y": y}

        def fit(data, draws, rng, name, index):
            assert data["y"].size and data["w"].size and data[name][index] < 0.5
            return {"z": rng.normal(size=(draws, 30))}
    """
    project.write("s.py", text)
    ways = {"long": {"name": "w", "index": 19}, "labelled": {"name": "y", "index": 1}}
    shared = QUICK | {"checks": {"training": 50}, "observed": ["w", "y"]}
    project.configure({name: shared | {"options": ways[name]} for name in ways}, replications=80)
    said = " ".join(project.run().split())
    assert "failed where the true z[20] is at least" in said
    assert "failed where y[south] is at least" in said


@pytest.mark.parametrize("value", [0.1, 0.5])
def test_a_stuck_chain_is_not_given_a_distance_in_sds(tmp_path, rng, value):
    draws, truths = rng.normal(size=(300, 100)), rng.normal(size=300)
    draws[7] = value
    assert "which are all the same" in worst_fits_of(tmp_path, truths, draws)[7]
