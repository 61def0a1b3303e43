"""The targets outside the default one, and Snakemake's own report."""

import pandas as pd
import pytest
from project import MODELS, NORMAL, REGRESSION

pytestmark = pytest.mark.slow

OBSERVE = {"observe": f"{MODELS}/normal/conjugate.py:observe", "iterations": 2000}


def test_earlier_methods_pass_the_exact_sampler_and_catch_their_faults(project):
    experiments = {
        "exact": NORMAL,
        "biased": NORMAL | {"options": {"shift": 0.5}},
        "narrow": NORMAL | {"options": {"scale": 0.6}},
    }
    methods = dict.fromkeys(experiments, OBSERVE)
    methods["regression"] = {
        "observe": f"{MODELS}/regression/observe.py:observe",
        "iterations": 100,
    }
    experiments["regression"] = REGRESSION | {"replications": 10}
    project.configure(experiments, replications=300, earlier_methods=methods)
    project.run("--", "earlier_methods")
    exact, biased, narrow, regression = (
        pd.read_csv(project.results / name / "earlier_methods.csv").iloc[0] for name in experiments
    )
    assert abs(exact.geweke_z) < 3
    assert abs(exact.cook_z) < 3
    # The chain is AR(1) with coefficient 1/2, so its ESS is a third of its length.
    assert exact.geweke_ess == pytest.approx(2000 / 3, rel=0.25)
    assert biased.geweke_z > 5
    assert narrow.cook_p_value < 1e-6
    assert exact.geweke_converged
    assert not regression.geweke_converged


def test_the_paper_takes_a_smaller_number_of_data_sets(project):
    output = project.sbcflow("paper", "-n", 20, "--cores", 1, "--", "figure_03")
    assert "20 of 20" in output and "Figure:  results/paper/figure_03.png" in output
    assert sorted(project.files("paper/*")) == ["paper/figure_03.pdf", "paper/figure_03.png"]
    assert "Nothing to be done" in project.sbcflow("paper", "-n", 20, "--", "paper/figure_03.pdf")


def test_the_audit_is_built_only_when_asked_for_and_snakemake_reports(project):
    shared = REGRESSION | {"algorithm": "advi", "options": {"seed": 7}, "target": "audit"}
    figures = {"f": {"panels": [{"experiment": "m", "quantity": "mu"}]}}
    project.configure({"m": NORMAL, "shared": shared}, replications=10, figures=figures)
    arguments = ("--configfile", "my.json", "--cores", 1)
    project.snakemake(*arguments)
    assert not (project.results / "shared").exists()
    project.snakemake("audit", *arguments)
    assert set(project.experiment("shared").fits.seed) == {7}
    assert "same seed" in (project.results / "audit.html").read_text()
    project.snakemake(*arguments, "--report", "snakemake.html")
    page = (project.folder / "snakemake.html").read_text()
    assert all(name in page for name in ("summary.csv", "f.png", "report.html"))
