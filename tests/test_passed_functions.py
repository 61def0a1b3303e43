"""A function that is passed to `sbcflow.run` runs as it is in memory."""

import pytest
from project import SIMULATE, counted

MODEL = """
import functools, multiprocessing, threading
import numpy as np
import settings

SHIFT, TABLE, LOCK = 0, {"shift": np.zeros(1)}, threading.Lock()

def helper():
    return SHIFT + TABLE["shift"][0] + settings.SHIFT

def fit(data, draws, rng, shift=0):
    return exact(data, draws, rng, shift + helper())

def from_a_file(data, draws, rng):
    return exact(data, draws, rng, float(open("shift.txt").read()))

def locked(data, draws, rng):
    with LOCK:
        return exact(data, draws, rng, 5)

np.seterr(over="ignore")

def in_a_pool(data, draws, rng):
    assert np.geterr()["over"] == "ignore"
    with multiprocessing.Pool(1) as pool:
        return exact(data, draws, rng, 7 + pool.apply(helper))

class Sampler:
    def __init__(self, shift):
        self.shift = shift
    def __call__(self, data, draws, rng):
        return fit(data, draws, rng, self.shift)

partial, instance = functools.partial(fit, shift=2), Sampler(3)
"""
# What a script does before it passes `f`, and the shift that the draws must then have.
CASES = {
    "f = model.fit": 0,
    "f = model.partial": 2,
    "f = model.instance": 3,
    "exact = model.exact; f = lambda data, draws, rng: exact(data, draws, rng, 4)": 4,
    "model.SHIFT = 1; f = model.fit": 1,
    "model.TABLE['shift'][0] = 1; f = model.fit": 1,
    "model.settings.SHIFT = 1; f = model.fit": 1,
    "model.helper = lambda: 1; f = model.fit": 1,
    "model.fit.__defaults__ = (1,); f = model.fit": 1,
    "model.instance.shift = 1; f = model.instance": 1,
    "f = model.from_a_file": 6,
    "f = model.locked": 5,
    "f = model.in_a_pool": 7,
}
SCRIPT = """
import importlib, sys, sbcflow
sys.path.insert(0, "code")
for index, case in enumerate({cases!r}):
    for name in ("model", "settings"):
        sys.modules.pop(name, None)
    model = importlib.import_module("model")
    exec(case)
    own = dict(simulator=model.simulate, algorithm=f, thin="none", checks=dict(data=False))
    sbcflow.run(dict(experiments={{f"m{{index}}": own}}, replications=3), cores=1)
"""


@pytest.fixture(scope="module")
def output(shared_project):
    shared_project.write("code/model.py", SIMULATE + MODEL)
    shared_project.write("code/settings.py", "SHIFT = 0")
    shared_project.write("code/shift.txt", "6")
    shared_project.write("go.py", SCRIPT.format(cases=list(CASES)))
    return shared_project.call("python", "go.py")


@pytest.mark.parametrize("case", CASES)
def test_the_function_that_was_passed_is_the_one_that_runs(output, shared_project, case):
    names = ("m0", f"m{list(CASES).index(case)}")
    plain, own = (shared_project.experiment(name).ranks["mean"] for name in names)
    assert (own - plain).tolist() == pytest.approx([CASES[case]] * 3)


def test_one_that_cannot_be_pickled_is_said_to_be_loaded_from_its_file(output):
    assert output.count("cannot be pickled") == 1
    assert "model.py:locked uses something that cannot be pickled" in output


def test_its_fits_can_be_replayed_also_after_cleaning(output, shared_project, tmp_path):
    project = shared_project.copy(tmp_path)
    project.sbcflow("clean")
    assert "The ranks are the same" in project.sbcflow("replay", "results/m3", 1)


@pytest.mark.parametrize(
    ("guard", "label"), [("__name__ == '__main__'", "go.py:exact"), ("1", "exact")]
)
def test_a_script_is_loaded_again_only_if_that_does_not_repeat_the_call(project, guard, label):
    script = f"""
        import sbcflow
        if {guard}:
            open("calls", "a").write(".")
            own = dict(simulator=simulate, algorithm=exact, thin="none", checks=dict(data=False))
            sbcflow.run(dict(experiments=dict(m=own), replications=3), cores=1)
    """
    project.sampler("go.py", script)
    assert f"Python {label}, " in project.call("python", "go.py")
    assert counted(project) == 1
