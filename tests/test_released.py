"""Everything that a release has documented keeps working. Add to these lists; never take away."""

import json

import pytest
from project import MODELS, NORMAL, REGRESSION, REPO

import sbcflow
from sbcflow._config.load import load_config

KEYS = """
    extends seed results engines stan inla level replications draws batch_size timeout design plots
    bins coverage dpi experiments figures earlier_methods observe iterations description simulator
    model data algorithm engine options thin max_thin quantities derived filter observed depends_on
    conda checks log_density dependence training resources threads mem_mb runtime target caption
    panels plot experiment quantity title chains iter_warmup iter_sampling adapt_delta adapt_engaged
    max_treedepth metric step_size inits iter grad_samples elbo_samples eta adapt_iter tol_rel_obj
    eval_elbo max_lbfgs_iters num_elbo_draws history_size init_alpha tol_obj tol_grad tol_rel_grad
    tol_param mode households priors
"""
START = {"inits": 1}
ADVI = START | {"iter": 300, "grad_samples": 2, "elbo_samples": 20, "eta": 0.5, "seed": 4}
ADVI |= {"adapt_engaged": False, "adapt_iter": 10, "tol_rel_obj": 0.1, "eval_elbo": 50}
OPTIONS = {
    "nuts": START
    | {"chains": 2, "iter_warmup": 100, "iter_sampling": 50, "adapt_delta": 0.9}
    | {"adapt_engaged": True, "max_treedepth": 8, "metric": "dense_e", "step_size": 0.5},
    "advi": ADVI,
    "advi_fullrank": ADVI,
    "pathfinder": START
    | {"max_lbfgs_iters": 99, "num_elbo_draws": 9, "history_size": 4, "init_alpha": 0.01}
    | dict.fromkeys(("tol_obj", "tol_rel_obj", "tol_grad", "tol_rel_grad", "tol_param"), 1e-6),
    "laplace": START | {"iter": 500},
}
SHORT = {"checks": {"data": False}, "replications": 2}
SPATIAL = {
    "simulator": f"{MODELS}/spatial/simulate.py:simulate",
    "data": [f"{MODELS}/spatial/priors.yaml"],
    "algorithm": "inla",
}
PYTHON = NORMAL | {
    "description": "All of it",
    "data": ["n.csv", {"n": 1, "noise": 1}],
    "options": {"scale": 1, "chains": 2, "iter_sampling": 40},
    "thin": 2,
    "max_thin": 5,
    "quantities": ["mu", "d"],
    "derived": {"d": "f.py:derive"},
    "filter": "f.py:keep",
    "observed": ["y"],
    "depends_on": ["n.csv"],
    "conda": f"{REPO}/envs/core.yaml",
    "checks": {"data": True, "log_density": False, "dependence": False, "training": 50},
    "resources": {"threads": 1, "mem_mb": 900, "runtime": 5},
    "target": "all",
    **{"replications": 12, "draws": 9, "batch_size": 6, "timeout": 50},
}
PLOTS = ("histogram", "ecdf", "ecdf_difference", "prior_posterior")
BASE = {
    **{
        "seed": 2,
        "results": "out",
        "level": 0.05,
        "engines": {"stan": "embedded", "inla": "embedded"},
    },
    **{"replications": 3, "draws": 7, "batch_size": "auto", "timeout": 99, "design": "synthetic"},
    "plots": {"bins": 5, "coverage": 0.9, "dpi": 50},
    "experiments": {
        "python": PYTHON,
        "removed": NORMAL,
        "audited": NORMAL | SHORT | {"target": "audit"},
        "spatial": SPATIAL
        | SHORT
        | {"design": "synthetic", "engine": "embedded"}
        | {"options": {"households": "laplace", "priors": {"beta0": {"mean": -2, "sd": 1}}}},
        **{a: REGRESSION | SHORT | {"algorithm": a, "options": o} for a, o in OPTIONS.items()},
    },
    "figures": {
        "all": {
            "caption": "Each plot",
            "target": "all",
            "panels": [
                *({"experiment": "python", "quantity": "mu", "plot": plot} for plot in PLOTS),
                {"experiment": "python", "quantity": ["mu", "d"], "plot": "quantiles"},
                {"experiment": "spatial", "plot": "map", "title": "Where"},
            ],
        }
    },
    "earlier_methods": {
        "python": {"observe": f"{MODELS}/normal/conjugate.py:observe", "iterations": 100}
    },
}
TOP = {"extends": "base.json", "experiments": {"removed": None}}
# These need tools that may not be here, so they are only read.
OUTSIDE = {
    "extends": "paper",
    "engines": {"stan": "cmdstan", "inla": "r-inla"},
    "experiments": {"spatial": {"engine": "r-inla", "options": {"mode": "classic"}}},
}


@pytest.fixture(scope="module")
def project(shared_project):
    shared_project.write("base.json", json.dumps(BASE))
    shared_project.write("top.json", json.dumps(TOP))
    shared_project.write("n.csv", "unused\n1\n")
    shared_project.write(
        "f.py", "def keep(data): return True\ndef derive(p, data): return -p['mu']"
    )
    shared_project.sbcflow("run", "top.json", "--cores", 2)
    shared_project.sbcflow("run", "top.json", "--cores", 2, "--", "all", "audit", "earlier_methods")
    return shared_project


@pytest.mark.slow
def test_every_config_key_and_target(project):
    text = json.dumps([BASE, TOP, OUTSIDE])
    assert [key for key in KEYS.split() if f'"{key}":' not in text] == []
    assert load_config((), OUTSIDE).resolved["experiments"]["spatial"]["fit_engine"] == "r-inla"
    results = sbcflow.load(project.folder / "out")
    assert set(results) == set(BASE["experiments"]) - {"removed"}
    assert {status for each in results.values() for status in each.fits.status} == {"ok"}
    stored = results["python"].provenance["settings"]
    paths = {"simulator", "algorithm", "data", "derived", "filter", "depends_on", "conda"}
    assert all(stored[key] == PYTHON[key] for key in PYTHON.keys() - paths - {"checks"})
    assert stored["checks"].items() >= PYTHON["checks"].items()
    for name in ("report.html", "audit.html", "paper/all.pdf", "python/earlier_methods.csv"):
        assert (project.folder / "out" / name).is_file()


def test_every_public_name(project):
    again = sbcflow.run(project.folder / "top.json", out=project.folder / "out", cores=1)["python"]
    experiment = sbcflow.Experiment(folder=project.folder / "out" / "python")
    assert (experiment.verdict, experiment.warnings) == (again.verdict, again.warnings)
    tables = (experiment.summary, experiment.ranks, experiment.checks, experiment.fits)
    assert list(map(len, tables)) == [3, 24, 12, 12]
    assert all(experiment.plot(quantity="mu", kind=kind).axes for kind in PLOTS)
    assert set(experiment.provenance) >= {"format_version", "engine", "seed", "roles", "inputs"}
    assert sbcflow.snakefile() == str(REPO / "Snakefile")
    with pytest.raises(sbcflow.InputError) as error:
        sbcflow.load(folder=project.folder)
    assert isinstance(error.value, sbcflow.SbcflowError)
    assert sbcflow.__version__ in project.call("python", "-m", "sbcflow", "--version")


@pytest.mark.slow
def test_every_command_and_flag(project):
    project.sbcflow("init", ".")
    assert "ready" in project.sbcflow("doctor")
    check = "check model.stan --simulator simulate.stan --data data.json --data n.csv --draws 9"
    check += " --algorithm nuts --engine embedded --thin 3 --timeout 9 --quantities mu --seed 5"
    project.sbcflow(*check.split(), "-n", 20, "--out", "results", "--cores", 1, "--strict")
    assert "Nothing to be done" in project.sbcflow(*check.split(), "--replications", 20, "--", "-n")
    settings = project.experiment("model").provenance["settings"]
    stated = [settings[key] for key in ("draws", "thin", "timeout", "quantities", "seed")]
    assert stated == [9, 3, 9, ["mu"], 5]
    assert " of 9" in project.sbcflow("replay", "results/model", 3)
    analyze = "analyze results/model/ranks.parquet --draws 9 --level 0.02 --out judged --strict"
    assert "pass" in project.sbcflow(*analyze.split())
    assert "figure_13" in project.sbcflow(
        "paper", "--quick", "--out", "p", "--cores", 1, "--", "-n"
    )
