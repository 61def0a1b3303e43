"""What a run may replace in the results folder, how much it stores there, and `sbcflow clean`."""

import shutil
import signal
import sqlite3
from collections import namedtuple
from contextlib import closing

import pandas as pd
import pytest
from project import COUNT_AND_WAIT, QUICK, REPO, counted, rewritten, wait_for

SAMPLER = f"""{COUNT_AND_WAIT}
    def fit(data, draws, rng):
        count_and_wait()
        return exact(data, draws, rng, float(open("weights.txt").read()))

    def loud(data, draws, rng):
        print("first words", "x" * 10**6, "last words")
        return exact(data, draws, rng)
"""
FIGURES = {"f": {"panels": [{"experiment": "m", "quantity": "mu"}]}}


@pytest.fixture
def project(project):
    project.sampler("s.py", SAMPLER)
    project.write("weights.txt", "0")
    project.configure({"m": QUICK}, replications=30)
    return project


@pytest.mark.parametrize(
    "name", ["report.html", "m/summary.csv", "m/run.json", "m/ranks.parquet", "paper/f.png"]
)
def test_a_users_file_is_never_replaced(project, name):
    project.configure({"m": QUICK}, replications=30, figures=FIGURES)
    mine = project.write(f"results/{name}", "mine")
    if name.endswith(".parquet"):
        pd.DataFrame({"sbcflow_rank": [1], "autocorrelation": [0]}).to_parquet(mine)
    content = mine.read_bytes()
    assert f"{name}, which sbcflow did not write" in project.run(status=2)
    assert (mine.read_bytes(), counted(project)) == (content, 0)


def test_nor_does_snakemake_replace_one(project):
    mine = project.write("results/m/summary.csv", "mine")
    for flags in ([], ["--forceall"]):
        assert "did not write" in project.run("--", "--quiet", "all", *flags, status=2)
    assert mine.read_text() == "mine"


def test_the_results_of_an_earlier_release_count_as_its_own(project):
    shutil.copytree(REPO / "tests" / "fixtures" / "format_1" / "starter", project.results / "m")
    assert "holds the results of" in project.run()


def test_replacing_another_models_results_is_said(project):
    for version in ("v1", "v2"):
        project.sampler(f"{version}/fit.py", "")
    flags = ("--simulator", "s.py:simulate", "-n", 20, "--thin", "none")
    assert "Note" not in project.sbcflow("check", "v1/fit.py:exact", *flags)
    output = " ".join(project.sbcflow("check", "v2/fit.py:exact", *flags).split())
    assert "holds the results of v1/fit.py:exact, which those of v2/fit.py:exact will" in output


def test_a_changed_data_file_does_not_get_the_old_pass(project):
    project.run("--strict")
    project.write("weights.txt", "3")
    assert "since weights.txt changed" in project.run("--strict", status=3)
    project.write("weights.txt", "0")
    assert "0 new, 30 reused" in project.run("--strict")


# How a fit gets its shift, and the file that is then written with a 3 in it.
WAYS = {
    "if it exists": ("read('new.txt') if pathlib.Path('new.txt').exists() else 0", "new.txt"),
    "if it is a file": ("read('new.txt') if os.path.isfile('new.txt') else 0", "new.txt"),
    "the newest": ("read(max(glob.glob('runs/*/w.txt')))", "runs/2/w.txt"),
    "by a command": (
        "float(subprocess.check_output('cat weights.txt', shell=True))",
        "weights.txt",
    ),
    "open to append": ("float(os.pread(os.open('weights.txt', APPEND), 9, 0))", "weights.txt"),
    "beyond a link": ("read('link/../w.txt')", "runs/w.txt"),
    "made if absent": ("trained()", "new.txt"),
    "a stated folder": ("float(subprocess.check_output('cat r*/1/*', shell=True))", "runs/1/w.txt"),
}
READER = """
    import glob, os, pathlib, sqlite3, subprocess
    APPEND = os.O_RDWR | os.O_APPEND

    def read(name):
        return float(open(name).read())

    def trained():
        if not os.path.exists("new.txt"):
            pathlib.Path("new.txt").write_text("0")
        return read("new.txt")

    def fit(data, draws, rng):
        return exact(data, draws, rng, {})
"""


@pytest.mark.parametrize("way", WAYS)
def test_a_data_file_is_tracked_however_it_is_found(project, way):
    expression, file = WAYS[way]
    project.sampler("s.py", READER.format(expression))
    for name in ("runs/w.txt", "runs/1/w.txt"):
        project.write(name, "0")
    (project.folder / "link").symlink_to("runs/1")
    stated = {"depends_on": ["runs"]} if way == "a stated folder" else {}
    project.configure({"m": QUICK | stated}, replications=30)
    project.run("--strict")
    assert "0 new, 30 reused" in project.run()
    project.write(file, "3")
    project.run("--strict", status=3)


def test_a_database_is_tracked_while_it_is_still_open(project):
    query = (
        "sqlite3.connect('file:w.db?mode=ro', uri=True).execute('select * from t').fetchone()[0]"
    )
    project.sampler("s.py", READER.format(query))
    with closing(sqlite3.connect(project.folder / "w.db")) as database:
        database.executescript(
            "pragma journal_mode=wal; create table t(x); insert into t values(0)"
        )
        project.call("sbcflow", "run", "my.json", "--strict")
        database.executescript("update t set x = 3")
        project.call("sbcflow", "run", "my.json", "--strict", status=3)


@pytest.mark.parametrize("flags", [[], ["--", "--quiet", "all"]])
def test_a_log_keeps_its_start_and_its_end(project, flags):
    project.configure({"m": QUICK | {"algorithm": "s.py:loud"}}, replications=10)
    project.run(*flags)
    (log,) = (path.read_text() for path in project.results.glob(".work/logs/fit/*/*.log"))
    assert len(log) < 600_000 and "bytes of output are left out" in log
    assert log.startswith("first words") and "last words" in log[-200:]


def test_a_run_that_would_fill_the_disk_is_told_early(project, monkeypatch):
    project.configure({"m": QUICK}, replications=300, draws=2000)
    usage = namedtuple("usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage(6 * 10**6))
    output = " ".join(project.run().split())
    assert output.startswith("Warning: This run will store about 4.9")
    assert "6 MB of the disk is free" in output


def test_clean_frees_only_what_no_result_uses(project):
    project.run()
    old = project.batches()
    project.write("weights.txt", "0.01")
    project.run()
    current, results = set(project.batches()) - set(old), project.files("[!.]*/*")
    assert " kB." in project.sbcflow("clean")
    assert set(project.batches()) == current
    assert "0 new, 30 reused" in project.run()
    assert not rewritten(results, project.files("[!.]*/*"))
    assert len(project.experiment("m").draws(29)) == 127
    project.write("weights.txt", "3")
    project.run("--strict", status=3)
    shutil.rmtree(project.results / "m")
    project.sbcflow("clean", "results")
    assert not project.batches()


def test_clean_spares_a_run_that_is_going_on_or_can_be_resumed(project):
    hold = project.write("hold", "")
    process = project.start("sbcflow", "run", "my.json", "--cores", 1)
    wait_for(lambda: counted(project) >= 20)
    assert "Another run is writing" in project.sbcflow("clean", status=2)
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=120)
    started = project.files(".work/fits/*/*")
    assert "The work on m is kept" in project.sbcflow("clean")
    assert started and project.files(".work/fits/*/*") == started
    hold.unlink()
    project.run()
    assert "is kept" not in project.sbcflow("clean")


def test_clean_refuses_any_other_folder(project):
    project.write(".work/thesis.txt", "mine")
    assert "is not a results folder" in project.sbcflow("clean", ".", status=2)
    assert (project.folder / ".work" / "thesis.txt").exists()
