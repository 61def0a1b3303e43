"""Compares a step's results with those stored for its version."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
from project import REPO

PINS = REPO / "tests" / "fixtures" / "pinned.json"


@pytest.fixture
def pinned(request):
    """pinned(versions, results): the versions of a step and of those before it, and its output."""

    def check(versions, results):
        pins, name = json.loads(PINS.read_text()), request.node.name.removeprefix("test_")
        now = {"versions": versions, "results": flat(results)}
        if request.config.getoption("--pin") and pins.get(name, {}).get("versions") != versions:
            lines = (f"{json.dumps(n)}: {json.dumps(p)}" for n, p in (pins | {name: now}).items())
            PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
            return
        assert pins[name]["versions"] == versions, "Store the new results with --pin."
        # Not exact, since the last bits depend on the processor.
        near = partial(pytest.approx, rel=1e-4, abs=1e-9)
        expected = [near(x) if isinstance(x, float) else x for x in pins[name]["results"]]
        assert now["results"] == expected, "The results have changed: raise the version."

    return check


def flat(value):
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy()
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple | np.ndarray) and getattr(value, "ndim", 1):
        return [item for part in value for item in flat(part)]
    if isinstance(value, str) or value is None:
        return [value]
    return [float(f"{value:.7g}") if np.isfinite(value) else str(value)]
