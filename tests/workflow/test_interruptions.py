import os
import resource
import signal
import subprocess

import pandas as pd
import pytest
from project import REPO, Project, counted, rewritten, wait_for

# Logs each fit, and holds the 26th call (a few are the preflight's) while the file "hold" exists.
SAMPLER = """
    import os, time

    def simulate(rng, data):
        mu = rng.normal()
        return {"mu": mu, "y": rng.normal(mu)}

    def fit(data, draws, rng):
        mean = data["y"] / 2
        with open("calls", "a") as calls:
            calls.write(".")
        while os.path.exists("hold") and os.path.getsize("calls") >= 26:
            time.sleep(0.05)
        return {"mu": rng.normal(mean, 0.5**0.5, draws)}
"""
# Fits so quick that their worker has made this many more by the time that one is stored.
IN_FLIGHT = 10
COMMAND = ("sbcflow", "run", "my.json", "--cores", 1)
SNAKEMAKE = ("snakemake", "-s", REPO / "Snakefile", "--configfile", "my.json", "--cores", 1)


def prepare(project):
    project.write("s.py", SAMPLER)
    experiment = {"simulator": "s.py:simulate", "algorithm": "s.py:fit", "thin": "none"}
    project.configure({"m": experiment}, replications=30, batch_size=15, draws=5000)
    return project


@pytest.fixture(scope="module")
def undisturbed(shared_project):
    prepare(shared_project).run()
    return shared_project


def assert_same_results(project, undisturbed):
    pd.testing.assert_frame_equal(project.experiment("m").ranks, undisturbed.experiment("m").ranks)
    assert (project.experiment("m").fits.status == "ok").all()


@pytest.mark.parametrize(
    ("command", "stop", "whom"),
    [
        pytest.param(SNAKEMAKE, signal.SIGKILL, os.killpg, marks=pytest.mark.slow),
        (COMMAND, signal.SIGINT, os.killpg),
        (COMMAND, signal.SIGKILL, os.kill),
        (COMMAND, signal.SIGINT, os.kill),
        ((*COMMAND, "--", "--quiet", "all"), signal.SIGINT, os.kill),
    ],
    ids=[
        "kill -9 of everything",
        "Ctrl-C",
        "kill -9 of the command alone",
        "SIGINT to the command alone",
        "the same under Snakemake",
    ],
)
def test_the_same_command_resumes(project, undisturbed, command, stop, whom):
    hold = prepare(project).write("hold", "")
    process = project.start(*command)
    wait_for(lambda: counted(project) >= 26)
    finished = project.batches()
    if stop == signal.SIGINT:
        assert "Another run is writing" in project.call(*COMMAND, status=2)
    else:
        assert "Another run is writing" in project.call(*command, status=2)
    whom(process.pid, stop)
    output = process.communicate(timeout=120)[0]
    assert process.returncode != 0
    assert "Traceback" not in output
    assert ("Interrupted. The same command resumes." in output) == (stop == signal.SIGINT)
    assert len(finished) == 1
    is_judged = stop == signal.SIGINT and command == COMMAND
    assert project.experiment("m").provisional if is_judged else not project.files("m/*")
    hold.unlink()
    project.call(*command)
    assert_same_results(project, undisturbed)
    assert finished.keys().isdisjoint(rewritten(finished, project.batches()))
    assert counted(project) <= counted(undisturbed) + IN_FLIGHT


def test_a_reader_that_leaves_early_changes_neither_the_run_nor_its_status(project, undisturbed):
    process = prepare(project).start(*COMMAND, "--strict")
    process.stdout.close()
    assert process.wait(timeout=120) == 0
    assert_same_results(project, undisturbed)


def test_a_replay_that_is_ended_leaves_no_scratch_files(project, monkeypatch):
    prepare(project).run()
    project.write("hold", "")
    (scratch := project.folder / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    calls, process = counted(project), project.start("sbcflow", "replay", "results/m", 0)
    wait_for(lambda: counted(project) > calls)
    assert list(scratch.iterdir())
    process.terminate()
    assert process.communicate(timeout=120)[0].endswith("Interrupted.\n")
    assert not list(scratch.iterdir())


def test_a_file_size_limit_stops_the_run_and_loses_nothing(project, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    assert "disk is full" in prepare(project).run(status=1, preexec_fn=limit)
    assert not project.batches()
    project.run()
    assert_same_results(project, undisturbed)
    assert counted(project) <= counted(undisturbed) + IN_FLIGHT


def test_a_full_disk_stops_the_run_and_loses_nothing(need, tmp_path, undisturbed):
    project = prepare(Project(tmp_path))
    project.results.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", project.results]
    failed = subprocess.run(mount, capture_output=True).returncode
    need("mount", "a small file system cannot be mounted here" if failed else None)
    try:
        assert "disk is full" in project.run(status=1)
        assert not project.files("m/*")
        subprocess.run(["mount", "-o", "remount,size=20m", project.results], check=True)
        project.run()
        assert_same_results(project, undisturbed)
    finally:
        subprocess.run(["umount", "--lazy", project.results], check=True)


def test_an_edit_in_mid_run_is_not_stored_under_the_old_name(project):
    hold = prepare(project).write("hold", "")
    project.edit("my.json", '"replications": 30', '"replications": 45')
    process = project.start(*COMMAND)
    wait_for(lambda: counted(project) >= 26)
    project.edit("s.py", '"y"] / 2', '"y"] / 3')
    hold.unlink()
    assert "s.py changed during the run" in process.communicate(timeout=120)[0]
    assert (process.returncode, len(project.batches())) == (1, 1)
