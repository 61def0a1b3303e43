"""The local runner and Snakemake walk one graph, and share one cache."""

import re
import shutil
import signal
import subprocess

import pytest
from project import (
    COUNT_AND_WAIT,
    MODELS,
    QUICK,
    REGRESSION,
    REPO,
    Project,
    counted,
    rewritten,
    wait_for,
)

from sbcflow._paper.graph import EarlierTests
from sbcflow._pipeline import graph
from sbcflow._pipeline.node import Node

SAMPLER = f"""{COUNT_AND_WAIT}
    def fit(data, draws, rng):
        count_and_wait()
        return exact(data, draws, rng)

    def keep(data): return bool(data["y"] < 1)
    def square(params, data): return params["mu"] ** 2
"""
PYTHON = QUICK | {"filter": "s.py:keep", "derived": {"d": "s.py:square"}}
POSTERIOR = {"model": f"{MODELS}/starter/model.stan", "data": {"N": 3, "y": [0.1, 1.2, -0.4]}}
TABLES = ("ranks.parquet", "checks.parquet", "summary.csv")
LOCAL = ("sbcflow", "run", "my.json", "--cores", 1)
SNAKEMAKE = ("snakemake", "-s", REPO / "Snakefile", "--configfile", "my.json", "--cores", 1)


def prepared(project, experiments, **settings):
    project.sampler("s.py", SAMPLER)
    project.configure(experiments, **{"replications": 30} | settings)
    return project


@pytest.fixture(scope="module")
def first_run(shared_project):
    prepared(shared_project, {"m": PYTHON}).run()
    return shared_project


@pytest.fixture
def finished(first_run, tmp_path):
    return first_run.copy(tmp_path)


def assert_same_tables(one, other, name):
    for table in TABLES:
        assert (one.results / name / table).read_bytes() == (
            other.results / name / table
        ).read_bytes()
    first, second = (each.experiment(name).fits.drop(columns="seconds") for each in (one, other))
    assert first.equals(second)


@pytest.mark.parametrize(
    "experiment",
    [
        pytest.param(REGRESSION, id="Stan"),
        pytest.param(POSTERIOR, id="posterior SBC", marks=pytest.mark.slow),
        pytest.param(PYTHON | {"stop_early": True}, id="stopping", marks=pytest.mark.slow),
    ],
)
def test_both_give_identical_tables_whatever_the_cores_and_batches(tmp_path, experiment):
    local = prepared(Project(tmp_path / "a"), {"m": experiment}, replications=40)
    local.run(cores=1)
    other = prepared(Project(tmp_path / "b"), {"m": experiment}, replications=40, batch_size=25)
    other.snakemake("--cores", 2, "--configfile", "my.json")
    assert_same_tables(local, other, "m")
    assert "Nothing to be done" in local.call(*SNAKEMAKE)
    files = other.files("m/*")
    assert "0 new, 40 reused" in other.run()
    assert not rewritten(files, other.files("m/*"))


@pytest.mark.parametrize(("first", "second"), [(LOCAL, SNAKEMAKE), (SNAKEMAKE, LOCAL)])
def test_each_resumes_the_others_run(project, first_run, first, second):
    hold = prepared(project, {"m": PYTHON}).write("hold", "")
    process = project.start(*first)
    wait_for(lambda: counted(project) >= 20)
    stored = project.results / ".work" / "fits"
    wait_for(lambda: any(p.read_bytes().count(b'"status"') >= 10 for p in stored.glob("*/*.part*")))
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=120)
    assert process.returncode
    hold.unlink()
    before = counted(project)
    project.call(*second)
    assert counted(project) - before <= 20
    assert_same_tables(project, first_run, "m")


def test_each_step_has_a_rule_that_names_its_script_inputs_and_outputs():
    rules = "".join(file.read_text() for file in (REPO / "workflow" / "rules").glob("*.smk"))
    kinds = [k for k in vars(graph).values() if isinstance(k, type) and issubclass(k, Node)]
    steps = [kind for kind in [*kinds, EarlierTests] if hasattr(kind, "name")]
    scripts = {f"scripts/{step.script or step.name}.py" for step in steps}
    assert set(re.findall(r"scripts/\w+\.py", rules)) == scripts
    assert {f"scripts/{f.name}" for f in (REPO / "scripts").glob("*.py")} == {
        *scripts,
        "scripts/sbcflow.py",
    }
    for step in steps:
        outputs = re.findall(rf'\b{step.name.upper()}\.output\("(\w+)"\)', rules)
        assert set(outputs) == set(step.outputs)


def test_a_printed_command_can_be_pasted(finished, first_run, tmp_path):
    printed = finished.call(*SNAKEMAKE, "-n", "-p", "--forcerun", "fit")
    shutil.rmtree(finished.results / "m")
    shutil.rmtree(finished.results / ".work" / "fits")
    commands = re.findall(r"^Shell command: (/.*)", printed, re.MULTILINE)
    assert "scripts/fit.py" in commands[0]
    for command in commands:
        subprocess.run(["bash", "-c", command], cwd=tmp_path, check=True)
    assert_same_tables(finished, first_run, "m")


def test_the_dag_and_the_summary_name_experiments(project):
    prepared(project, {"my_model": PYTHON, "other": PYTHON | {"draws": 7}})
    drawn = project.call(*SNAKEMAKE, "--dag")
    assert "used_by: my_model" in drawn and "used_by: other" in drawn
    assert ".work/fits/my_model." in project.call(*SNAKEMAKE, "--summary")


@pytest.mark.parametrize(
    "flags",
    [
        ["--touch", "--forceall"],
        ["--dry-run", "--forceall"],
        *(
            pytest.param(flags, marks=pytest.mark.slow)
            for flags in (
                ["--touch", "--forcerun", "fit"],
                ["--forcerun", "simulate"],
                ["--forcerun", "preflight", "read_data"],
                ["--forceall", "--until", "simulate"],
                ["--forceall", "--omit-from", "fit"],
                ["--forceall", "--summary"],
                ["--rerun-triggers", "code", "params", "input", "software-env", "mtime"],
                ["--rerun-incomplete"],
                ["--delete-temp-output"],
            )
        ),
    ],
    ids=" ".join,
)
def test_no_flag_loses_fits_unless_it_is_meant_to(finished, first_run, flags):
    finished.run("--", *flags)
    assert "0 new, 30 reused" in finished.run()
    # The preflight makes a few short fits of its own.
    assert counted(finished) <= counted(first_run) + 4
    assert_same_tables(finished, first_run, "m")
