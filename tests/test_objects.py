"""What `sbcflow.check` makes of objects, and which engine it finds for a file."""

import importlib.util
import os
import subprocess
import sys
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sbcflow
from sbcflow._cli.check import experiments
from sbcflow._config.load import load_config
from sbcflow._engines.python.pickled_objects import pack

CELL = """
import numpy as np
WEIGHTS, LEVELS = np.arange(3.0), {"a", "b", "c", "d"}
import functools
@functools.cache
def one(n): return one(n - 1) if n else 1
class Prior:
    def sd(self): return 2
def helper(x, power=1):
    return x ** power + len(LEVELS) * one(2)
def make(shift):
    return lambda data: helper(WEIGHTS @ data) * Prior().sd() + shift + len("x > @limit")
unused, limit = 1, 7
fit = make(0.5)
"""


def digest_of(cell, name="cell"):
    namespace = {"__name__": "__main__"}
    exec(compile(cell, name, "exec"), namespace)
    return pack(namespace["fit"]).digest


def test_the_same_code_has_the_same_digest_in_any_cell_and_process():
    usual = digest_of(CELL)
    assert digest_of(CELL.replace("unused, limit = 1,", "\n\nunused, limit = 2,"), "other") == usual
    code = (
        f"{CELL}\nfrom sbcflow._engines.python.pickled_objects import pack\nprint(pack(fit).digest)"
    )
    runs = {
        subprocess.check_output([sys.executable, "-c", code], env={"PYTHONHASHSEED": seed})
        for seed in "12"
    }
    assert len(runs) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("3.0", "4.0"),
        ('"d"', '"e"'),
        ("return 2", "return 2.0"),
        ("power=1", "power=2"),
        ("+ shift", "- shift"),
        ("0.5", "0.6"),
        ("1, 7", "1, 8"),
        ("else 1", "else 2"),
    ],
)
def test_any_edit_in_reach_changes_the_digest(old, new):
    assert digest_of(CELL.replace(old, new)) != digest_of(CELL)


def test_a_script_needs_no_guard_and_its_modules_run_as_they_are_in_memory(project):
    project.write("helpers.py", "SHIFT = 0\ndef mean(y): return y / 2 + SHIFT")
    project.write(
        "script.py",
        """
        import numpy as np, helpers, sbcflow
        helpers.SHIFT = 5
        mu = np.random.default_rng(0).normal(size=40)
        def fit(data, draws, rng):
            if data["y"] > 1.5:
                raise ValueError("too large")
            return {"mu": rng.normal(helpers.mean(data["y"]), 1, draws)}
        stored = {"mu": mu, "y": mu + 0.1}
        sbcflow.check(fit, simulator=stored, replications=40, thin="none", name="m", cores=1)
        """,
    )
    output = project.call("python", "script.py")
    result = project.experiment("m")
    assert result.verdict == "fail" and "data check needs at least 100" in result.warnings[0]
    assert 'in fit: raise ValueError("too large")' in output and "passed" not in output


def checked(project, shift, **settings):
    """The verdict on the exact posterior, moved by what `shift()` gives."""

    def simulate(rng, data):
        mu = rng.normal()
        return {"mu": mu, "y": rng.normal(mu)}

    def fit(data, draws, rng):
        return {"mu": rng.normal(data["y"] / 2 + shift(), 0.5**0.5, draws)}

    quick = {"replications": 30, "thin": "none", "checks": {"data": False}, "cores": 1}
    with project.entered():
        return sbcflow.check(fit, simulator=simulate, name="m", **quick, **settings).verdict


def test_a_file_that_only_a_compiled_library_opens_is_tracked_by_its_name(project):
    def shift():
        return pq.read_table(os.path.join("stored", "w.parquet"))["shift"][0].as_py()  # noqa: PTH118

    (project.folder / "stored").mkdir()
    for value, verdict in ((0, "pass"), (3, "fail")):
        pq.write_table(pa.table({"shift": [value]}), project.folder / "stored" / "w.parquet")
        assert checked(project, shift) == verdict


def test_another_import_path_is_another_function(project, monkeypatch):
    def shift():
        import chosen_at_run_time

        return chosen_at_run_time.SHIFT

    for folder, value, verdict in (("v1", 0, "pass"), ("v2", 3, "fail")):
        project.write(f"{folder}/chosen_at_run_time.py", f"SHIFT = {value}")
        monkeypatch.syspath_prepend(project.folder / folder)
        assert checked(project, shift) == verdict


def test_a_dry_run_does_not_return_an_earlier_verdict(project):
    assert checked(project, lambda: 0) == "pass"
    with pytest.raises(sbcflow.InputError, match="judged no experiment"):
        checked(project, lambda: 3, snakemake=["-n"])


@pytest.mark.slow
def test_jax_keeps_its_double_precision(need, project):
    need("numpyro", None if importlib.util.find_spec("jax") else "JAX is not installed")
    script = """
        import jax, sbcflow
        jax.config.update("jax_enable_x64", True)
        def fit(data, draws, rng):
            return {"mu": jax.numpy.array(exact(data, draws, rng)["mu"] + 1e9) - 1e9}
        print(sbcflow.check(fit, simulator=simulate, replications=50, thin="none", cores=1))
    """
    project.sampler("go.py", script)
    assert ": pass" in project.call("python", "go.py")


def test_what_cannot_be_passed_is_named(project):
    lock = threading.Lock()
    for model, settings, problem in (
        (3, {}, "3 is not a path"),
        (lambda: lock, {}, "The model cannot be handed"),
        (lambda: 1, {"data": {"y": np.ma.masked_all(2)}}, "'y' is masked_array"),
        (lambda: 1, {"simulator": np.ones(3)}, "`simulator` is array"),
        (lambda: 1, {}, "which library model is written with"),
        (lambda: 1, {"simulator": lambda: 1, "replication": 9}, "Did you mean 'replications'"),
    ):
        with pytest.raises(sbcflow.InputError, match=problem):
            sbcflow.check(model, out=project.results, **settings)


@pytest.mark.parametrize(
    ("imports", "flags", "engine"),
    [
        ("import pymc as pm", {}, "pymc"),
        ("import pymc\nfrom bambi import Model", {}, "bambi"),
        ("import beside", {}, "numpyro"),
        ("import pymc, numpyro", {}, None),
        ("import pymc, numpyro", {"engine": "numpyro"}, "numpyro"),
        ("import pymc", {"simulator": "m.py:simulate"}, "python"),
        ("import pymc", {"simulator": "m.py:simulate", "engine": "pymc"}, "pymc"),
    ],
)
def test_the_engine_of_a_function(project, monkeypatch, imports, flags, engine):
    monkeypatch.chdir(project.folder)
    project.write("m.py", imports)
    project.write("beside.py", "import numpyro.distributions")
    config = {"experiments": experiments("m.py:make", [], None, flags)}
    if engine:
        assert load_config((), config).resolved["experiments"]["m"]["fit_engine"] == engine
    else:
        with pytest.raises(sbcflow.InputError, match="to pymc or numpyro"):
            load_config((), config)
