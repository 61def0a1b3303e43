"""Experiments without a simulator, and posterior SBC."""

import json

import pytest
from project import rewritten

MODEL = """
data { int N; vector[N] y; }
parameters { real mu; real<lower=0> sigma; }
model { y ~ normal(mu, sigma); }
generated quantities { real y_rep = normal_rng(mu, sigma); }
"""
PROPER = MODEL.replace("model {", "model { mu ~ normal(0, 1); sigma ~ lognormal(0, 0.5);")
REAL = {"N": 6, "y": [0.3, 1.9, -0.4, 1.1, 2.5, 0.8]}
FUNCTIONS = """
import numpy as np

def observe(rng, params, data):
    return {"y": rng.normal(params["mu"], 1, data["N"]), "N": data["N"]}

def fit(data, draws, rng, scale=1, last=None):
    y = data["y"][-last:] if last else data["y"][: data["N"]]
    return {"mu": rng.normal(y.sum() / (len(y) + 1), scale / np.sqrt(len(y) + 1), draws)}

def without_count(rng, params, data):
    return {"y": rng.normal(params["mu"], 1, len(data["y"]))}

def renamed(rng, params, data):
    return {"y_new": rng.normal(params["mu"], 1, data["N"])}

def both(data, draws, rng):
    y = np.append(data["y"], data.get("y_new", []))
    return fit({"y": y, "N": len(y)}, draws, rng)

def with_deviance(data, draws, rng, **options):
    mu = fit(data, draws, rng, **options)["mu"]
    return {"mu": mu, "deviance": ((data["y"] - mu[:, None]) ** 2).sum(axis=1)}

def with_residuals(data, draws, rng):
    mu = fit(data, draws, rng)["mu"]
    return {"mu": mu, "residual": data["y"] - mu[:, None]}

def successes(rng, params, data):
    return data | {"y": rng.binomial(data["trials"], params["p"], len(data["y"]))}

def share(data, draws, rng):
    return {"p": rng.beta(1 + sum(data["y"]), 1 + sum(data["trials"] - data["y"]), draws)}

def sticky(data, draws, rng, steps):
    mu = fit(data, draws, rng)["mu"]
    return {"mu": mu if data["N"] > 6 else np.repeat(mu, steps)[:draws]}

def spread(rng, params, data):
    return {"y": rng.normal(params["mu"], params["sigma"], data["N"])}

def too_wide(rng, params, data):
    return {"y": rng.normal(params["mu"], 2 * params["sigma"], data["N"])}

def any_normal(data, draws, rng):
    return {"mu": rng.normal(np.mean(data["y"]), 0.01, draws), "sigma": rng.lognormal(0, 1, draws)}
"""
PYTHON = {"algorithm": "f.py:fit", "observe": "f.py:observe", "data": REAL, "thin": "none"}
STUCK = PYTHON | {"algorithm": "f.py:sticky", "options": {"steps": 10**4}, "max_thin": 40}
FLAT = {"model": "flat.stan", "data": REAL, "replications": 40}


def files(project):
    for name, text in {"flat.stan": MODEL, "proper.stan": PROPER, "f.py": FUNCTIONS}.items():
        project.write(name, text)
    project.write("real.json", json.dumps(REAL))
    return project


@pytest.fixture(scope="module")
def run(shared_project):
    experiments = {
        "flat": FLAT,
        "prior": FLAT | {"model": "proper.stan", "data": {"N": 6}},
        "poor": FLAT | {"algorithm": "advi", "options": {"iter": 1, "adapt_engaged": False}},
        "observed": FLAT | {"observe": "f.py:spread"},
        "disagreeing": FLAT | {"observe": "f.py:too_wide", "fit": False},
        "function": {"model": "proper.stan", "algorithm": "f.py:any_normal", "data": REAL},
        "exact": PYTHON,
        "narrow": PYTHON | {"options": {"scale": 0.6}},
        "forgetful": PYTHON | {"options": {"last": 6}},
        "renamed": PYTHON | {"observe": "f.py:renamed", "algorithm": "f.py:both"},
        "sticky": PYTHON | {"algorithm": "f.py:sticky", "options": {"steps": 100}, "max_thin": 40},
    }
    files(shared_project).configure(experiments, replications=250, draws=63)
    shared_project.output = shared_project.run()
    return shared_project


def test_the_data_decide_on_the_truths(run):
    for name, truths in (("flat", "posterior"), ("prior", "prior")):
        experiment = run.experiment(name)
        assert experiment.verdict == "pass"
        assert (experiment.provenance["truths"], experiment.provenance["simulator"]) == (
            truths,
            "derived",
        )
        assert {"mu", "sigma", "lp__", "agreement__(mu)"} <= set(experiment.summary.quantity)
    first = run.experiment("flat").provenance["first_fit"]
    assert (first["chains"], first["truths"]) == (4, 250)
    assert first["least_ess"] >= 500


def test_a_derived_simulator_speaks_of_the_computation_only(run):
    assert run.output.count("(computation only)") == 4
    assert "computation only" in (run.results / "report.html").read_text()
    assert "simulator" not in run.experiment("observed").provenance
    for name in ("poor", "function"):
        assert (run.experiment(name).verdict, run.experiment(name).cause) == ("fail", "sampler")


def test_observe_is_checked_against_the_model(run):
    assert run.experiment("observed").verdict == "pass"
    wrong = run.experiment("disagreeing")
    assert (wrong.verdict, wrong.cause) == ("fail", "model")
    assert "about sigma" in wrong.explanation


def test_posterior_sbc_of_functions(run):
    verdicts = {
        name: run.experiment(name).verdict for name in ("exact", "renamed", "narrow", "forgetful")
    }
    assert verdicts == {"exact": "pass", "renamed": "pass", "narrow": "fail", "forgetful": "fail"}


def test_it_gives_no_sizes(run):
    narrow = run.experiment("narrow").summary.set_index("quantity").loc["mu"]
    assert narrow["shape"] == "too_narrow"
    assert "%" not in narrow.diagnosis
    for name in ("narrow", "exact", "flat"):
        summary = run.experiment(name).summary
        assert summary[["size", "missed_bias", "missed_sd_error"]].isna().all(axis=None)
    assert "missed" not in run.experiment("exact").summary.diagnosis[0]
    assert run.experiment("prior").summary.missed_bias.notna().any()


def test_a_first_fit_with_too_few_effective_draws_is_run_longer(run):
    result = run.experiment("sticky")
    assert result.verdict == "pass" and result.provenance["first_fit"]["least_ess"] >= 500


@pytest.mark.parametrize("name", ["flat", "prior", "exact"])
def test_a_replication_can_be_replayed(run, name):
    run.sbcflow("replay", f"results/{name}", 7)
    truth = json.loads((run.results / name / "replay_7" / "truth.json").read_text())
    ranks = run.experiment(name).ranks.set_index(["replication", "quantity"])
    assert truth["mu"] == ranks.truth[7, "mu"]


@pytest.mark.slow
def test_a_right_function_is_not_failed_for_what_its_data_or_draws_may_mean(project):
    deviance = PYTHON | {"algorithm": "f.py:with_deviance"}
    binomial = {"algorithm": "f.py:share", "observe": "f.py:successes"}
    experiments = {
        "unsure": deviance,
        "listed": deviance | {"quantities": ["mu"]},
        "wrong": deviance | {"options": {"scale": 0.3}},
        "trials": PYTHON | binomial | {"data": {"y": [1, 2, 0], "trials": 3}},
    }
    files(project).configure(experiments, replications=100)
    assert "Only deviance failed" in project.run()
    verdicts = [project.experiment(name).verdict for name in experiments]
    assert verdicts == ["inconclusive", "pass", "fail", "pass"]


def test_raising_n_keeps_the_first_fit_and_the_others(project):
    files(project).configure({"a": PYTHON}, replications=200)
    project.run()
    before, ranks = project.files(".work/[tf][ri][ut]*/*/*.rec"), project.experiment("a").ranks
    project.configure({"a": PYTHON}, replications=300)
    project.run()
    made = rewritten(before, project.files(".work/[tf][ri][ut]*/*/*.rec"))
    assert [name.rpartition("/")[2] for name in made] == ["200-300.rec", "2.rec"]
    assert project.experiment("a").ranks.head(200).equals(ranks)
    assert project.experiment("a").ranks.truth.is_unique


@pytest.mark.slow
def test_the_printed_simulator_is_one_to_start_from(project):
    output = files(project).sbcflow("derive", "proper.stan", "--data", "real.json")
    assert "sigma = lognormal_rng(0, 0.5);" in output
    project.write("sim.stan", output)
    flags = ("--simulator", "sim.stan", "--data", "real.json", "--no-fit", "--cores", 1)
    output = project.sbcflow("check", "flat.stan", *flags)
    assert "no proper prior for mu, sigma" in " ".join(output.split())
    assert project.experiment("flat").cause == "model"
    copied = "pass, but the simulator was copied from the model"
    assert copied in project.sbcflow("check", "proper.stan", *flags)
    lines = (project.folder / "sim.stan").read_text().splitlines(keepends=True)
    project.write("sim.stan", "".join(line for line in lines if not line.startswith("//")))
    assert "copied" not in project.sbcflow("check", "proper.stan", *flags)


@pytest.mark.slow
def test_without_a_proper_prior_it_prints_an_observe(project):
    output = files(project).sbcflow("derive", "flat.stan", "--data", "real.json")
    assert "mu, sigma have improper priors" in output
    project.write("new.stan", output.partition("Note: ")[0])
    flags = ("--observe", "new.stan", "--data", "real.json", "--no-fit", "-n", 20, "--cores", 1)
    project.sbcflow("check", "flat.stan", *flags, "--strict")


@pytest.mark.parametrize(
    ("experiment", "status", "message"),
    [
        (FLAT | {"truths": "prior"}, 2, "flat.stan, line 3: no simulator can be derived"),
        (FLAT | {"fit": False}, 2, "always agrees with it"),
        (FLAT | {"filter": "f.py:fit"}, 2, "takes no filter"),
        (FLAT | {"simulator": "flat.stan", "truths": "posterior"}, 2, "no use for a simulator"),
        ({"algorithm": "f.py:fit"}, 2, "no `model` to derive one from"),
        (PYTHON | {"observe": "f.py:without_count"}, 2, "reads 'N', which matches the length"),
        (PYTHON | {"algorithm": "f.py:with_residuals"}, 2, "one value for each row"),
        (PYTHON | {"data": {"N": 6}}, 2, "reads 'y', which is not in the real data"),
        pytest.param(STUCK, 1, "does not explore", marks=pytest.mark.slow),
    ],
)
def test_what_is_refused(project, experiment, status, message):
    files(project).configure({"a": experiment}, replications=20)
    assert message in project.run(status=status)
