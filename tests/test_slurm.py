"""The shipped profiles on a real Slurm, with jobs that are cancelled, requeued and refused."""

import importlib.util
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest
import slurm_node
import yaml
from project import BIN, QUICK, counted, jobs_listed, pretend_timed, wait_for

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
REGRESSION = ROOT / "models" / "regression"
# Only against a hang.
PATIENCE = 900

# The first fit job on the cluster to get halfway gives its id, and waits to be cancelled.
HELD_MODEL = """
import contextlib, glob, itertools, os, time

calls = itertools.count(1)

def simulate(rng, data):
    mu = rng.normal()
    return {{"mu": mu, "y": rng.normal(mu)}}

def fit(data, draws, rng):
    with open("calls", "a") as file:
        file.write(".")
    is_fit_job = "SLURM_JOB_ID" in os.environ and glob.glob("*/.work/timings/held.*/fit.json")
    if next(calls) == 10 and is_fit_job:
        with contextlib.suppress(FileExistsError):
            os.symlink(os.environ["SLURM_JOB_ID"], {held!r})
            time.sleep({patience})
    return {{"mu": rng.normal(data["y"] / 2, 0.5**0.5, draws)}}
"""
SHIFTED = """
def fit(data, draws, rng, shift=0):
    return exact(data, draws, rng, shift)

def keep(data):
    return data["y"] < 1

def square(params, data):
    return params["mu"] ** 2
"""
EXPERIMENTS = {
    "held": {
        "simulator": "held.py:simulate",
        "algorithm": "held.py:fit",
        "thin": "none",
        "batch_size": 20,
    },
    "regression": {
        "simulator": str(REGRESSION / "simulate.stan"),
        "model": str(REGRESSION / "model.stan"),
        "data": str(REGRESSION / "data.yaml"),
        "batch_size": 40,
    },
}
PROFILES = {
    # The node has no accounting database, and needs no sparing from frequent queries.
    "slurm": ["--slurm-status-command=squeue", "--slurm-init-seconds-before-status-checks=3"],
    "generic": [],
}


@pytest.fixture
def node(need, monkeypatch):
    need("slurm", slurm_node.problem())
    for plugin in ("slurm", "cluster_generic"):
        found = importlib.util.find_spec(f"snakemake_executor_plugin_{plugin}")
        need("slurm", None if found else "the executor plugins of sbcflow[cluster] are missing.")
    monkeypatch.setenv("SBCFLOW_SCHEDULER", "slurm")
    monkeypatch.setenv("SBCFLOW_GRACE_SECONDS", "2")
    with slurm_node.slurm_node() as node:
        yield node


def snakemake(folder, results, names):
    """The command that ranks the named experiments into `results`."""
    sizes = {"replications": 40, "draws": 31}
    config = {"results": results, "experiments": {n: EXPERIMENTS[n] | sizes for n in names}}
    (folder / f"{results}.yaml").write_text(yaml.safe_dump(config))
    targets = [f"{results}/{name}/ranks.parquet" for name in names]
    options = [f"--snakefile={ROOT / 'Snakefile'}", "--configfile", f"{results}.yaml"]
    return [sys.executable, "-m", "snakemake", *targets, *options]


def job_states(node):
    rows = node.run("squeue", "--states=all", "--noheader", "--format=%i %T").splitlines()
    return dict(map(str.split, rows))


@pytest.mark.parametrize(
    ("profile", "names"), [("generic", ["held"]), ("slurm", ["held", "regression"])]
)
def test_a_cluster_run_with_a_cancelled_job_gives_the_local_ranks(node, tmp_path, profile, names):
    held, log = tmp_path / "held-job", tmp_path / "cluster.log"
    (tmp_path / "held.py").write_text(HELD_MODEL.format(held=str(held), patience=PATIENCE))
    subprocess.run([*snakemake(tmp_path, "local", names), "--cores=1"], cwd=tmp_path, check=True)

    with log.open("w") as output:
        run = node.start(
            *snakemake(tmp_path, "cluster", names),
            f"--profile={ROOT / 'workflow' / 'profiles' / profile}",
            "--seconds-between-status-checks=1",
            *PROFILES[profile],
            cwd=tmp_path,
            stdout=output,
            stderr=output,
        )
    deadline = time.monotonic() + PATIENCE
    while not held.is_symlink():
        assert run.poll() is None and time.monotonic() < deadline, log.read_text()
        time.sleep(0.2)
    victim = str(held.readlink())
    node.run("scancel", victim)
    assert run.wait(PATIENCE) == 0, log.read_text()

    others = job_states(node)
    assert others.pop(victim) == "CANCELLED"
    assert set(others.values()) <= {"COMPLETING", "COMPLETED"}
    assert "Error in rule fit" in log.read_text()
    # With the triggers that a module has, nothing is out of date.
    again = [*snakemake(tmp_path, "cluster", names), "-n", "--rerun-triggers", "mtime", "input"]
    assert "Nothing to be done" in subprocess.check_output(again, cwd=tmp_path, text=True)
    for name in names:
        local, cluster = (
            pd.read_parquet(tmp_path / results / name / "ranks.parquet")
            for results in ("local", "cluster")
        )
        assert local["replication"].nunique() == 40
        pd.testing.assert_frame_equal(cluster, local, check_exact=True)


def on_slurm(node, project, *arguments, status=0):
    command = [BIN / "sbcflow", "run", "my.json", "--", "--profile=slurm", *PROFILES["slurm"]]
    piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    run = node.start(*command, *arguments, cwd=project.folder, **piped)
    output = run.communicate(timeout=PATIENCE)[0]
    assert run.returncode == status, output
    return output


def test_the_jobs_of_the_dry_run_are_submitted_and_none_after_an_early_stop(node, project):
    project.sampler("s.py", SHIFTED)
    right = QUICK | {"filter": "s.py:keep", "derived": {"square": "s.py:square"}}
    wrong = QUICK | {"options": {"shift": 3}, "stop_early": True}
    project.configure({"right": right | {"replications": 24}, "wrong": wrong}, replications=100)
    pretend_timed(project, 10, 200)
    dry = on_slurm(node, project, "-n")
    output = on_slurm(node, project)
    assert "stopped early, at N = 10" in output
    submitted = node.run("squeue", "--states=all", "--noheader", "--format=%T %k").splitlines()
    assert {row.split()[0] for row in submitted} <= {"COMPLETING", "COMPLETED"}
    # Each job takes 10 or 12 fits, so the stop spares seven.
    assert len(submitted) == jobs_listed(dry) - 7
    assert sum("fit" in row.split("_") for row in submitted) == 3
    assert not any("rank" in row for row in submitted)
    # A short test may ride with its fits, but never gets a job of its own.
    assert all("fit" in row or "simulate" in row for row in submitted)
    project.run("--out", "local")
    for name in ("right", "wrong"):
        local = pd.read_parquet(project.folder / "local" / name / "ranks.parquet")
        pd.testing.assert_frame_equal(project.experiment(name).ranks, local, check_exact=True)


def test_a_requeued_group_resumes_its_fits(node, project):
    held = project.folder / "held-job"
    project.write("held.py", HELD_MODEL.format(held=str(held), patience=PATIENCE))
    project.configure({"held": EXPERIMENTS["held"] | {"batch_size": "auto"}}, replications=30)
    pretend_timed(project, 0, 200)
    with ThreadPoolExecutor() as pool:
        run = pool.submit(on_slurm, node, project, "--retries=0")
        wait_for(lambda: run.done() or held.is_symlink(), PATIENCE)
        job = str(held.readlink())
        # The worker may be well ahead of the job that stores its fits, of 127 draws each.
        (partial,) = project.results.glob(".work/fits/*/*.partial")
        wait_for(lambda: partial.stat().st_size > 9 * 127 * 8)
        node.run("scontrol", "requeue", job)
        wait_for(lambda: job_states(node)[job] == "PENDING")
        # Slurm would let it wait for two minutes.
        node.run("scontrol", "update", f"JobId={job}", "StartTime=now")
        assert "30 of 30" in run.result()
    # Starting afresh would have taken 40.
    assert counted(project) <= 35


def test_slurms_refusal_is_the_closing_error(node, project):
    project.sampler("s.py", SHIFTED)
    project.configure({"m": QUICK})
    nowhere = ("--retries=0", "--default-resources", "slurm_partition=nowhere")
    closing = on_slurm(node, project, *nowhere, status=1).rpartition("\nError: ")[2]
    assert closing.startswith("The scheduler refused a job:") and "nvalid partition" in closing


def test_an_interrupted_notebook_cancels_its_jobs(node, tmp_path):
    held = tmp_path / "held-job"
    (tmp_path / "held.py").write_text(HELD_MODEL.format(held=str(held), patience=PATIENCE))
    # As in a notebook, only this process is interrupted.
    script = f"""if True:
        import os, signal, threading, time, sbcflow
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def interrupt():
            while not os.path.islink({str(held)!r}):
                time.sleep(0.2)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        threading.Thread(target=interrupt, daemon=True).start()
        flags = ["--profile", "slurm", *{PROFILES["slurm"]}]
        settings = dict(simulator="held.py:simulate", replications=20, batch_size=20)
        sbcflow.check("held.py:fit", snakemake=flags, checks=dict(data=False), **settings)
    """
    run = node.start(sys.executable, "-c", script, cwd=tmp_path, stderr=subprocess.PIPE)
    assert "KeyboardInterrupt" in run.communicate(timeout=PATIENCE)[1]
    assert job_states(node)[str(held.readlink())] in ("CANCELLED", "COMPLETING")


def test_the_node_is_private_and_ends_with_its_jobs_after_a_failure(need):
    need("slurm", slurm_node.problem())
    before = {path: path.stat().st_mtime_ns for path in Path("/etc/slurm").iterdir()}
    with pytest.raises(ZeroDivisionError), slurm_node.slurm_node() as node:
        job = node.start("srun", "sh", "-c", "echo started; sleep 900", stdout=subprocess.PIPE)
        assert job.stdout.readline() == "started\n"
        assert node.run("ip", "-brief", "link", "show", "up").split()[::4] == ["lo"]
        assert {path: path.stat().st_mtime_ns for path in Path("/etc/slurm").iterdir()} == before
        daemons = psutil.Process(node.pid).children(recursive=True)
        assert {"munged", "slurmctld", "slurmd", "sleep"} <= {each.name() for each in daemons}
        raise ZeroDivisionError
    job.communicate(timeout=PATIENCE)
    assert not [each for each in daemons if each.is_running()]
