"""Each setting changes the keys of the steps that it bears on, and of no earlier one."""

import pytest
from project import NORMAL, REGRESSION, SIMULATE

from sbcflow._cli.check import experiments
from sbcflow._config.load import load_config
from sbcflow._config.schema import experiment_schema
from sbcflow._pipeline.specify import Specifier
from sbcflow._specs import from_json, to_json

STEPS = ("data", "simulation", "fit", "rank")
# The first step that each change reruns.
CHANGES = {
    "data": ({"data": {"N": 3}}, "data"),
    "design": ({"design": "synthetic"}, "data"),
    "simulator": ({"simulator": NORMAL["simulator"]}, "simulation"),
    "truths": ({"simulator": None, "filter": None, "truths": "posterior"}, "simulation"),
    "observe": ({"simulator": None, "filter": None, "observe": "s.py:exact"}, "simulation"),
    "model": ({"model": REGRESSION["model"].replace("model.stan", "narrow_prior.stan")}, "fit"),
    "algorithm": ({"algorithm": "advi"}, "fit"),
    "sampler": ({"sampler": "s.py:exact"}, "fit"),
    "first_fit": ({"simulator": None, "filter": None, "first_fit": "s.py"}, "simulation"),
    "budget": ({"budget": "9m"}, "rank"),
    "engine": ({"engine": "cmdstan"}, "simulation"),
    "options": ({"options": {"iter_sampling": 2000}}, "fit"),
    "draws": ({"draws": 9}, "fit"),
    "thin": ({"thin": 2}, "fit"),
    "max_thin": ({"max_thin": 2}, "fit"),
    "quantities": ({"quantities": ["beta"]}, "fit"),
    "observed": ({"observed": ["y"]}, "fit"),
    "filter": ({"filter": "s.py:exact"}, "fit"),
    "depends_on": ({"depends_on": ["s.py"]}, "fit"),
    "checks": ({"checks": {"log_density": False}}, "fit"),
    "derived": ({"derived": {"d": "s.py:exact"}, "quantities": ["d"]}, "rank"),
    "timeout": ({"timeout": 9}, "rank"),
    "max_unfitted": ({"max_unfitted": 0.5}, "rank"),
    "replications": ({"replications": 9}, "rank"),
    "stop_early": ({"stop_early": True}, "rank"),
    "fit": ({"fit": False}, "rank"),
    "description": ({"description": "New"}, "rank"),
    "expect": ({"expect": "pass"}, "rank"),
    "expect_at": ({"expect_at": 9}, "rank"),
    "compile": ({"engine": "cmdstan", "compile": {"stanc_options": {"O1": True}}}, "simulation"),
    "conda": ({"conda": "s.py"}, "rank"),
    "batch_size": ({"batch_size": 9}, None),
    "resources": ({"resources": {"threads": 2}}, None),
    "target": ({"target": "audit"}, None),
}


def specify(project, own):
    project.write("s.py", SIMULATE)
    stated = REGRESSION | {"filter": "s.py:simulate"} | own
    config = load_config(
        [project.configure({"m": {k: v for k, v in stated.items() if v is not None}})]
    )
    return Specifier(project.results).experiment("m", config.resolved["experiments"]["m"])


def keys(spec):
    return [part.key for part in (spec.fit.data, spec.fit.simulation, spec.fit, spec)]


def test_no_setting_is_forgotten_here():
    # A guide needs a NumPyro model, so tests/libraries has that.
    assert {*CHANGES, "guide"} == set(experiment_schema()["properties"])


@pytest.mark.parametrize(("own", "first"), CHANGES.values(), ids=CHANGES)
def test_a_change_reruns_from_its_step_on(project, own, first):
    before, after = specify(project, {}), specify(project, own)
    changed = [step for step, a, b in zip(STEPS, keys(before), keys(after), strict=True) if a != b]
    assert changed == (list(STEPS[STEPS.index(first) :]) if first else [])
    assert from_json(to_json(after, inline_data=True)) == after
    assert keys(from_json(to_json(after, inline_data=False))) == keys(after)


def test_algorithms_that_are_compared_share_their_first_fit(tmp_path):
    shared = {"data": [REGRESSION["data"]], "truths": "posterior"}
    stated = experiments(REGRESSION["model"], ["nuts", "advi"], 6, shared)
    resolved = load_config((), {"experiments": stated}).resolved["experiments"]
    specs = [Specifier(tmp_path).experiment(*each) for each in resolved.items()]
    assert len({spec.fit.simulation.key for spec in specs}) == 1
