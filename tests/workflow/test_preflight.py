"""Mistakes stop a run before its real work, in plain words."""

import os
import shutil

import pytest
from project import MODELS, NORMAL

SIMULATOR = (MODELS / "starter" / "simulate.stan").read_text()
MODEL = (MODELS / "starter" / "model.stan").read_text()
FILES = {
    "sim.stan": SIMULATOR,
    "model.stan": MODEL,
    "syntax.stan": MODEL.replace("real mu;", "real mu"),
    "lacking.stan": MODEL.replace("vector[N] y;", "vector[N] y; real scale_;"),
    "long.stan": MODEL.replace("vector[N] y", "vector[N + 1] y"),
    "vector.stan": MODEL.replace("real mu", "vector[N] mu"),
    "y_sim.stan": SIMULATOR.replace("real y =", "real y_sim ="),
    "outcome.stan": SIMULATOR.replace("real y =", "real outcome ="),
    "rare.stan": """generated quantities {
        real mu = std_normal_rng(); real y = normal_rng(0, 2.5 - mu); }""",
    "na.csv": "N,y\nNA,1",
    "renamed.stan": MODEL.replace("mu", "loc").replace("sigma", "spread"),
    "s.py": """
        def simulate(rng, data): return {"mu": rng.normal(), "y": rng.normal()}
        def fit(data, draws, rng): return {"mu": data["y"] + rng.normal(size=draws)}
        def cheat(data, draws, rng): return {"mu": data["mu"] + rng.normal(size=draws)}
        def listed(data, draws, rng): return [0.0] * draws
        def broken(rng, data): return {"mu": 1 / 0}
        def on_truth(data): return data["mu"] > 0
        def never(data): return False
        def derived(params, data): return params["nu"]
        def in_place(params, data): return data["y"].__isub__(params["mu"])
        def vector(rng, data): return {"mu": rng.normal(), "y": rng.normal(size=2)}
        def first(data, draws, rng): return {"mu": data["y"][0] + rng.normal(size=draws)}
        def seeded(rng, data): return simulate(__import__("numpy").random.default_rng(1), data)
        def one_truth(rng, data): return {"mu": 0.5, "y": rng.normal()}
        def marked(rng, data): return {"mu": rng.normal(), "y_rep": rng.normal()}
        def reads(rng, data): return {"mu": data["N"]}
        OWN = __import__("random").Random(3)
        def own_seed(rng, data): return {"mu": OWN.random(), "y": OWN.random()}
    """,
}
STAN = {"simulator": "sim.stan", "model": "model.stan", "data": {"N": 5.0}}
REAL = {"N": 2, "y": [1, 2]}
PYTHON = {"simulator": "s.py:simulate", "algorithm": "s.py:fit"}
MISTAKES = {
    "syntax": (STAN | {"model": "syntax.stan"}, "syntax.stan', line 7"),
    "lacking": (STAN | {"model": "lacking.stan"}, "reads 'scale_', which is in neither the data"),
    "no_data": (STAN | {"data": {}}, "sim.stan reads 'N', which is not in the fixed data"),
    "fraction": (STAN | {"data": {"N": 5.5}}, "'N' is declared int but holds 5.5"),
    "long": (STAN | {"model": "long.stan"}, "shape (6) but was given shape (5)"),
    "vector": (STAN | {"model": "vector.stan"}, "'mu' has shape () in the simulator but (5,)"),
    "renamed": (STAN | {"model": "renamed.stan"}, "no quantity in common"),
    "misspelt": (STAN | {"quantities": ["sigm"]}, "Did you mean 'sigma'?"),
    "swapped": (STAN | {"simulator": "model.stan", "data": {"N": 1, "y": [1]}}, "not a simulator"),
    "absent": (PYTHON | {"algorithm": "s.py:fitt"}, "no function 'fitt'. Did you mean 'fit'?"),
    "arguments": (PYTHON | {"options": {"step": 1}}, "as fit(data, draws, rng, step)"),
    "cheat": (PYTHON | {"algorithm": "s.py:cheat"}, "both reads and returns 'mu'"),
    "listed": (PYTHON | {"algorithm": "s.py:listed"}, "must return a dict"),
    "broken": (PYTHON | {"simulator": "s.py:broken"}, "s.py, line 6, in broken"),
    "on_truth": (PYTHON | {"filter": "s.py:on_truth"}, "sees only the fixed data and y"),
    "never": (PYTHON | {"filter": "s.py:never"}, "rejected 10,000 data sets in a row"),
    "seeded": (PYTHON | {"simulator": "s.py:seeded"}, "same parameters and data every time"),
    "one_truth": (PYTHON | {"simulator": "s.py:one_truth"}, "same values of mu every time"),
    "y_sim": (STAN | {"simulator": "y_sim.stan", "data": REAL}, "rename 'y_sim' to 'y' in"),
    "outcome": (
        STAN | {"simulator": "outcome.stan", "data": REAL},
        "none of the simulated data (outcome)",
    ),
    "y_rep": (PYTHON | {"simulator": "s.py:marked", "data": {"y": 1}}, "rename 'y_rep' to 'y'"),
    "training": (PYTHON | {"simulator": "rare.stan"}, "one of the extra data sets"),
    "missing": (
        PYTHON | {"simulator": "s.py:reads", "data": "na.csv"},
        "line 2: column 'N' holds 'NA'",
    ),
    "own_seed": (PYTHON | {"simulator": "s.py:own_seed"}, "every batch would repeat the same"),
    "in_place": (
        {"simulator": "s.py:vector", "algorithm": "s.py:first", "derived": {"d": "s.py:in_place"}},
        "read-only",
    ),
    "derived": (PYTHON | {"derived": {"d": "s.py:derived"}}, "KeyError: 'nu'"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_stops_the_experiment_in_plain_words(project, name):
    settings, message = MISTAKES[name]
    for file, text in FILES.items():
        project.write(file, text)
    project.configure({"m": settings}, replications=10)
    assert message in project.run(status=2)
    assert not project.batches() or name == "training"


def test_under_snakemake_each_failed_job_has_its_say(project):
    for file, text in FILES.items():
        project.write(file, text)
    names = ("absent", "broken")
    project.configure({name: MISTAKES[name][0] for name in names}, replications=10)
    output = project.run("--", "--keep-going", "--quiet", "all", status=2)
    assert all(MISTAKES[name][1] in output for name in names)


def test_the_command_shows_the_message_and_nothing_of_snakemake(project):
    for name in ("sim.stan", "syntax.stan"):
        project.write(name, FILES[name])
    output = project.sbcflow(
        "check", "syntax.stan", "--simulator", "sim.stan", "--cores", 1, status=2
    )
    assert output.startswith("Error: ")
    assert "syntax.stan', line 7" in output
    assert "rule" not in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml"], "absent.yaml: no such file"),
        (["run", "my.json"], "s.py, line 1: this is not valid Python"),
        (["run", "my.json", "--", "--no-such-flag"], "unrecognized arguments"),
        (["run", "my.json", "--out", "s.py"], "cannot hold results"),
        (["check", "m.stan", "--simulator", "s.py:f", "-n", "0"], "at least 1"),
        (["check", "m.stan", "--simulator", "s.py:f", "--algorithm", "avdi"], "mean 'advi'?"),
        (["init", "s.py"], "is a file"),
    ],
)
def test_bad_input_exits_with_2(project, arguments, message):
    project.write("s.py", "def simulate(:")
    project.write("m.stan", "")
    project.configure({"m": PYTHON})
    assert message in project.sbcflow(*arguments, status=2)


def test_a_target_that_does_not_exist_is_not_taken_for_an_interruption(project):
    project.configure({"m": NORMAL})
    output = project.run("--", "no_such_target", status=1)
    assert "No rule to produce no_such_target" in output
    assert "could not start" in output


def test_snakemake_refuses_a_bad_config_before_any_work(project):
    project.configure({"m": STAN | {"draw": 5}})
    assert "Did you mean 'draws'?" in project.snakemake("-c1", "--configfile", "my.json", status=2)
    assert not project.results.exists()


def test_missing_engines_are_reported_before_any_job(project):
    for tool in ("bash", "which"):
        (project.folder / tool).symlink_to(shutil.which(tool))
    project.configure({}, extends="paper", engines={"stan": "cmdstan", "inla": "r-inla"})
    bare = {
        "PATH": str(project.folder),
        "HOME": str(project.folder),
        "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
    }
    output = project.run(status=2, env=bare)
    assert "The engine cmdstan cannot run" in output
    assert "The engine r-inla cannot run" in output
    assert not project.files(".work/programs/*/*")
    assert "figure" in project.run("--", "-n", "paper/figure_03.pdf", env=bare)
    output = project.sbcflow("paper", "--engine", "cmdstan", "--out", "p", status=2, env=bare)
    assert ("conda install" in output, "r-inla" in output) == (True, False)
    lines = project.sbcflow("doctor", env=bare).splitlines()
    missing = {line.split(" missing  ")[0].strip() for line in lines if " missing  " in line}
    assert {each for each in missing if "library" not in each} == {
        "stan: cmdstan",
        "inla: r-inla",
        "r",
    }
