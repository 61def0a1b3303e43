"""An edit to code or data that a function reaches reruns it, however it gets there."""

import os
import shutil
import subprocess
import sys

import pytest
from project import QUICK, SIMULATE, Project, rewritten

pytestmark = pytest.mark.slow

HELPER = "SHIFT = 0\n"
# Each route: an expression for the shift, and the file that holds "SHIFT = 0".
ROUTES = {
    "by_name": ("importlib.import_module('he' + 'lper').SHIFT", "helper.py"),
    "other_folder": ("sys.path.append('../lib') or __import__('far').SHIFT", "../lib/far.py"),
    "python_path": ("__import__('shared.inner').inner.SHIFT", "../path/shared/inner.py"),
    "run_path": ("runpy.run_path('he' + 'lper.py')['SHIFT']", "helper.py"),
    "own_module": ("getattr(sys.modules[__name__], 'un' + 'named')()", "s.py"),
    "python_child": ("float(subprocess.check_output([sys.executable, 'child.py']))", "helper.py"),
    "shell_script": ("float(subprocess.check_output('./to' + 'ol'))", "tool"),
    "spawned_pool": ("pooled()", "helper.py"),
    "bare_child": (
        "float(subprocess.check_output([sys.executable, 'chi' + 'ld.py'], env={}))",
        "helper.py",
    ),
    "on_the_path": ("float(subprocess.check_output(['ours']))", "../.bin/ours"),
    "after_cd": ("float(subprocess.check_output('cd ../after_cd && ./tool', shell=True))", "tool"),
    "opened_by_a_shell": (
        "float(subprocess.check_output(['sh', 'outer.sh'])) or 0 * len('a.R')",
        "a.R",
    ),
    "shadowed": ("sys.path.extend(['first', 'second']) or __import__('far').SHIFT", "first/far.py"),
    "plugged_in": (
        "sum(runpy.run_path(p)['SHIFT'] for p in glob.glob('first/*.py'))",
        "first/new.py",
    ),
    "data_file": ("float(open('wei' + 'ghts.txt').read().split('=')[1])", "weights.txt"),
    "read_by_numpy": ("__import__('numpy').loadtxt('w.txt', usecols=2)", "w.txt"),
    "data_added": (
        "len(glob.glob('first/*.txt')) * 5 + len(open('first/keep.txt').read())",
        "first/new.txt",
    ),
    "in_place_of_same_text": ("importlib.import_module('he' + 'lper').SHIFT", "helper.py"),
}
WRITES_ITS_SCRIPT = """
open("made.sh", "w").write("true")
subprocess.run("echo true > output.sh; sh made.sh; sh output.sh", shell=True)
"""
SAMPLER = """
import functools, glob, importlib, multiprocessing, runpy, subprocess, sys

def unnamed():
    SHIFT = 0
    return SHIFT

def in_child():
    return importlib.import_module('he' + 'lper').SHIFT

def pooled():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(in_child)

@functools.cache
def shift():
    return {}

def fit(data, draws, rng):
    return exact(data, draws, rng, shift())
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The posterior means before and after the edits, made in a copy of the project."""
    project = Project(tmp_path_factory.mktemp("reach") / "my-packages" / "original")
    for name, (expression, file) in ROUTES.items():
        project.write(f"{name}/s.py", SIMULATE + SAMPLER.format(expression))
        project.write(f"{name}/child.py", "import helper; print(helper.SHIFT)")
        project.write(f"{name}/tool", "#!/bin/sh\necho SHIFT = 0 | cut -d= -f2").chmod(0o755)
        project.write(f"{name}/outer.sh", "cut -d= -f2 a.R")
        project.write(f"{name}/first/keep.txt", "")
        if file.endswith((".py", ".R", ".txt")) and not file.startswith(("s.py", "first/")):
            project.write(f"{name}/{file}", HELPER)
    project.write("shadowed/second/far.py", HELPER)
    shutil.copy(project.folder / "after_cd" / "tool", project.write(".bin/ours", ""))
    # It is written anew by each job, and so is no source.
    project.edit("by_name/s.py", "def unnamed", WRITES_ITS_SCRIPT + "def unnamed")
    project.write("path/shared/__init__.py", "")
    project.write("s.py", SIMULATE)
    project.configure(
        {name: QUICK | {"algorithm": f"{name}/s.py:fit"} for name in ROUTES}, replications=3
    )

    def means(project):
        path = f"{project.folder}/.bin:{os.environ['PATH']}"
        project.run(env=os.environ | {"PYTHONPATH": "path", "PATH": path}, cores=2)
        return {name: project.experiment(name).ranks["mean"] for name in ROUTES}

    before, copy = means(project), Project(project.folder.with_name("copy"))
    shutil.copytree(project.folder, copy.folder, dirs_exist_ok=True)
    batches = copy.batches()
    means(copy)
    refitted = rewritten(batches, copy.batches())
    # Bytecode from the same second as an edit of the same length, which Python would trust.
    stale = copy.folder / "by_name" / "helper.py"
    subprocess.run([sys.executable, "-m", "py_compile", stale], check=True)
    second = int(stale.stat().st_mtime)
    for name, (_, file) in list(ROUTES.items())[:-1]:
        if file.startswith("first/"):
            copy.write(f"{name}/{file}", HELPER)
        copy.edit(f"{name}/{file}", "SHIFT = 0", "SHIFT = 5")
    os.utime(next(stale.parent.glob("__pycache__/*")), (second, second))
    os.utime(stale, (second + 0.5, second + 0.5))
    return before, means(copy), refitted


@pytest.mark.parametrize("route", list(ROUTES)[:-1])
def test_the_edit_takes_effect(runs, route):
    before, after, _ = runs
    assert (after[route] - before[route]).tolist() == pytest.approx([5] * 3)


def test_the_same_text_in_another_folder_keeps_its_own_fits(runs):
    before, after, _ = runs
    assert after["in_place_of_same_text"].equals(before["in_place_of_same_text"])


def test_a_copy_of_the_project_refits_only_what_it_finds_by_an_absolute_path(runs):
    assert len(runs[2]) <= 1
