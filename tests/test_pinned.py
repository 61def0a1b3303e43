"""A step's cache key holds its version and not its code, so new results need a new version.

After raising a version, `pytest tests/test_pinned.py --pin` stores what the step now gives.
"""

import hashlib
import sys

import numpy as np
import pandas as pd
import pytest
from deriving import derived
from matplotlib.image import imread
from project import MODELS, NORMAL, REGRESSION, REPO

from sbcflow import __version__, _specs
from sbcflow._config.schema import config_schema, validated
from sbcflow._engines.python import Python
from sbcflow._engines.r import R
from sbcflow._engines.spatial import DESIGN, EmbeddedInla
from sbcflow._engines.spatial.design import load_design
from sbcflow._engines.spatial.simulate import simulate_survey
from sbcflow._engines.stanli import Stanli
from sbcflow._inputs.data import load_data
from sbcflow._paper.graph import EarlierSpec
from sbcflow._results.report.page import write_report

DATA = [_specs.DataSpec.VERSION]
SIMULATION = [*DATA, Python.version, _specs.SimulationSpec.VERSION]
FIT = [*SIMULATION, _specs.FitSpec.VERSION]
DERIVED = [*FIT, _specs.DerivedSpec.VERSION]
RANK = [*DERIVED, _specs.ExperimentSpec.VERSION]
SUMMARY = [*RANK, _specs.SummarySpec.VERSION]


@pytest.fixture(scope="module")
def run(shared_project):
    shared_project.write(
        "f.py", "def keep(d): return d['y'][0] < 1\ndef f(p, d): return p['mu']**2"
    )
    own = {"thin": "auto", "options": {"autocorrelation": 0.95, "shift": 0.7, "chains": 2}}
    own |= {"filter": "f.py:keep", "derived": {"d": "f.py:f"}, "checks": {"training": 50}}
    plots = ("histogram", "ecdf", "ecdf_difference", "quantiles", "prior_posterior")
    observe = {"observe": f"{MODELS}/normal/conjugate.py:observe", "iterations": 100}
    shared_project.configure(
        {"m": NORMAL | own},
        replications=40,
        draws=63,
        figures={
            "f": {"panels": [{"experiment": "m", "quantity": "mu", "plot": p} for p in plots]}
        },
        earlier_methods={"m": observe},
    )
    shared_project.run("--", "all", "earlier_methods")
    return shared_project


def first(run, quantity, columns):
    return run.experiment("m").ranks.query("quantity == @quantity")[columns][:5]


def test_read_data(pinned, project):
    table = project.write("t.csv", "a;b;c\n1;2,5;x\n3;NaN;y\n")
    pinned(DATA, load_data([str(table), {"n": "1e3", "m": [[1, 2]], "a": True}]))


def test_simulate(pinned, run):
    pinned(SIMULATION, first(run, "mu", ["truth"]))


def test_fit(pinned, run):
    fits = run.experiment("m").fits[["seed", "rejected", "thin", "reruns", "ess", "rhat", "flags"]]
    pinned(FIT, [first(run, "mu", ["mean", "sd", "draw"]), fits[:5]])


def test_derive(pinned, run):
    pinned(DERIVED, first(run, "d", ["truth", "mean"]))


def test_rank(pinned, run):
    experiment = run.experiment("m")
    tables = (
        table.groupby("quantity").sum().reset_index()
        for table in (experiment.ranks, experiment.checks)
    )
    pinned(RANK, [*tables, sorted(experiment.provenance), experiment.provenance["engine"]])


def test_summarize(pinned, run):
    pinned(SUMMARY, [run.experiment("m").summary, run.experiment("m").warnings])


def test_figure(pinned, run):
    picture = imread(run.results / "paper" / "f.png")
    ink = [1 - column.mean() for column in np.array_split(picture, 12, axis=1)]
    pinned([*SUMMARY, _specs.FigureSpec.VERSION], [picture.shape, np.round(ink, 3)])


def test_report(pinned, tmp_path):
    stored = REPO / "tests" / "fixtures" / "format_1" / "starter"
    spec = _specs.ReportSpec((stored.name,), _specs.Plots("auto", 0.99, 200))
    write_report(tmp_path / "page", stored.parent, spec)
    page = (tmp_path / "page").read_text().replace(f"sbcflow {__version__}", "")
    pinned([_specs.ReportSpec.VERSION], hashlib.sha256(page.encode()).hexdigest())


def test_earlier_tests(pinned, run):
    pinned([*RANK, EarlierSpec.VERSION], pd.read_csv(run.results / "m" / "earlier_methods.csv"))


def test_embedded_stan(pinned, tmp_path):
    """Runs are short, as the processor's rounding would grow along a chain."""
    engine, data, found = Stanli(), load_data([REGRESSION["data"]]), []
    for role in ("simulator", "model"):
        (tmp_path / role).mkdir()
        engine.build(REPO / REGRESSION[role], tmp_path / role)
    simulated = engine.simulator(tmp_path / "simulator").simulate(data, 1)
    short = {
        "nuts": {"iter_warmup": 0, "adapt_engaged": False, "step_size": 0.02, "max_treedepth": 3}
    }
    for name, algorithm in engine.algorithms.items():
        options = validated(short.get(name, {}), config_schema()["$defs"][algorithm.schema])
        fit = engine.fitter(tmp_path / "model", name, options, False).fit(data | simulated, 3, 1)
        found += [name, fit.values["beta"], fit.log_density, fit.flags]
    pinned([engine.version], [simulated["y"][:3], found])


def test_agreement(pinned, project):
    project.configure({"m": REGRESSION | {"fit": False}}, replications=1)
    project.run()
    rows = project.experiment("m").checks[["quantity", "rank", "mean", "sd"]]
    pinned([*DATA, Stanli.version, _specs.AgreementSpec.VERSION], rows[:6])


def test_derived_simulators(pinned, project):
    data = load_data([REGRESSION["data"]])
    found = [
        derived(project, REPO / REGRESSION["model"], data | more).programs
        for more in ({}, {"y": data["X"]})
    ]
    pinned([Stanli.version, _specs.DerivationSpec.VERSION], found)


def test_first_fit(pinned, project):
    posterior = {key: value for key, value in NORMAL.items() if key != "simulator"}
    posterior |= {"observe": "o.py:observe", "checks": {"data": False}}
    project.write("o.py", "def observe(rng, p, d): return {'y': rng.normal([p['mu']]), 'n': 1}")
    project.configure(
        {"m": posterior | {"data": {"y": [0.5], "n": 1, "noise": 1.0}}}, replications=5
    )
    project.run()
    pinned([*FIT, _specs.FirstFitSpec.VERSION], first(project, "mu", ["truth", "mean"]))


def test_embedded_inla(pinned):
    data = load_design("synthetic") | load_data([f"{MODELS}/spatial/priors.yaml"])
    simulated = simulate_survey(np.random.default_rng(1), data)
    fit = EmbeddedInla().fitter(None, "inla", {}, False).fit(data | {"y": simulated["y"]}, 3, 1)
    results = [
        simulated["prevalence"],
        simulated["y"].sum(),
        fit.values["beta0"],
        fit.values["tau"],
    ]
    pinned([DESIGN.version, EmbeddedInla.version], results)


def test_r_functions(pinned, need, monkeypatch):
    need("r", R().problem())
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    script = REPO / "tests" / "fixtures" / "normal.R"
    simulated = R().simulator(f"{script}:simulate").simulate({}, 1)
    fitter = R().fitter(f"{script}:fit", None, {"chains": 1}, False)
    pinned([R.version], [simulated, fitter.fit({"y": simulated["y"]}, 3, 1).values])
