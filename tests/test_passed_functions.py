"""A function passed to `sbcflow.run` is the function that runs, or it is refused."""

import json
import os

import pytest
from project import BIN, SIMULATE

MODEL = """
import functools, logging, os, re, time
import numpy as np
import settings

SHIFT, TABLE, PRIOR = 0, {"shift": np.zeros(1)}, np.zeros(1)
if "WITH_SCIPY" in os.environ:
    from scipy import stats
    PRIOR = stats.norm(0, 1)
LOG, PATTERN, RNG = logging.getLogger(__name__), re.compile("a"), np.random.default_rng()

START, CACHE, LINK = time.time(), {}, np.positive

def helper():
    import late
    CACHE["link"] = LINK(START)
    LOG.debug("%s %s", PATTERN, RNG)
    return SHIFT + TABLE["shift"][0] + PRIOR.mean() + settings.SHIFT + late.SHIFT

def fit(data, draws, rng, shift=0):
    return exact(data, draws, rng, shift + helper())

def shifted(function, by):
    @functools.wraps(function)
    def wrapper(data, draws, rng):
        return {name: value + by for name, value in function(data, draws, rng).items()}
    return wrapper

class Sampler:
    def __init__(self, shift):
        self.shift = shift
    def __call__(self, data, draws, rng):
        return fit(data, draws, rng, self.shift)

wrapped, partial, instance = shifted(fit, 100), functools.partial(fit, shift=2), Sampler(3)
"""
# What a main block does before it passes `f`, and what must come of it.
CASES = {
    "f = model.fit": "model.py:fit",
    "model.fit({'y': 1}, 5, model.RNG); f = model.fit": "model.py:fit",
    "f = model.wrapped": "model.py:wrapped",
    "f = model.partial": "model.py:partial",
    "f = model.instance": "model.py:instance",
    "f = at_the_top": "go.py:at_the_top",
    "f = model.shifted(model.fit, 100)": "not at the top level",
    "f = lambda data, draws, rng: {}": "not at the top level",
    "f = model.fit = model.shifted(model.fit, 100)": "fit differs",
    "f = model.wrapped = model.shifted(model.fit, 1)": "wrapped.by differs",
    "model.SHIFT = 1; f = model.fit": "fit.helper.SHIFT differs",
    "model.TABLE['shift'][0] = 1; f = model.fit": "TABLE['shift'] differs",
    "model.PRIOR = model.stats.norm(0, 1); f = model.fit": "model.py:fit",
    "model.PRIOR = model.stats.norm(1, 1); f = model.fit": "PRIOR.args differs",
    "model.PRIOR = model.stats.cauchy(0, 1); f = model.fit": "PRIOR.dist differs",
    "model.LINK = model.np.exp; f = model.fit": "LINK differs",
    "model.settings.SHIFT = 1; f = model.fit": "settings.SHIFT differs",
    "import late; late.SHIFT = 1; f = model.fit": "late.SHIFT differs",
    "model.helper = lambda: 1; f = model.fit": "fit.helper differs",
    "model.fit.__defaults__ = (1,); f = model.fit": "__defaults__ differs",
    "model.instance.shift = 0; f = model.instance": "instance.shift differs",
    "model.fit.__code__ = model.exact.__code__; f = model.fit": "fit differs",
}
SCRIPT = """
import json, os, sys, model, sbcflow
from sbcflow._commands.functions import with_references
at_the_top = model.shifted(model.fit, 1)
if __name__ == "__main__":
    for case in json.loads(sys.argv[1]):
        if os.fork() == 0:
            exec(case)
            try:
                print(with_references(f), flush=True)
            except sbcflow.InputError as error:
                print(error, flush=True)
            os._exit(0)
        os.wait()
"""


@pytest.fixture(scope="module")
def outcomes(shared_project):
    shared_project.write("model.py", SIMULATE + MODEL)
    shared_project.write("go.py", SCRIPT)
    for name in ("settings.py", "late.py"):
        shared_project.write(name, "SHIFT = 0")
    found = {}
    # Each case imports the model afresh, and scipy.stats would be most of that.
    for more in ({}, {"WITH_SCIPY": "1"}):
        cases = [case for case in CASES if ("stats" in case) == bool(more)]
        command = (BIN / "python", "go.py", json.dumps(cases))
        output = shared_project.call(*command, env=os.environ | more)
        found |= zip(cases, output.splitlines(), strict=True)
    return found


@pytest.mark.parametrize(("case", "expected"), CASES.items())
def test_it_is_named_only_if_jobs_would_load_the_same(outcomes, case, expected):
    assert expected in outcomes[case]
    assert outcomes[case].endswith(expected) == (".py:" in expected)


def test_a_wrapper_runs(outcomes, shared_project):
    program = (
        "import model, sbcflow; e = {'simulator': model.simulate, 'algorithm': model.wrapped}\n"
        "print(sbcflow.run({'experiments': {'m': e}, 'replications': 20}, cores=1))"
    )
    assert "<Experiment 'm': fail>" in shared_project.call(BIN / "python", "-c", program)


def test_a_script_without_a_main_guard_is_told_so(project):
    script = """
        import sbcflow
        try:
            sbcflow.run({"experiments": {"m": {"simulator": simulate, "algorithm": exact}}})
        except sbcflow.InputError as error:
            raise SystemExit(error)
    """
    project.sampler("go.py", script)
    assert "__main__" in project.call(BIN / "python", "go.py", status=1)
