import ast
import inspect
import re
import subprocess
import sys

import pytest
from project import REPO

import sbcflow
from sbcflow._config.schema import config_schema, experiment_schema
from sbcflow._engines.registry import ENGINES, INPUTS

PACKAGE = REPO / "src" / "sbcflow"


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_down_the_documented_table():
    rows = re.findall(r"^\| (`_.*?) \|", (REPO / "docs" / "architecture.md").read_text(), re.M)
    depth = {name: row for row, names in enumerate(rows) for name in re.findall(r"[\w.]+", names)}

    def depth_of(*parts):
        return depth.get(".".join(parts[:2]), depth[parts[0]])

    files = [file for file in PACKAGE.rglob("*.py") if not file.name.startswith("__")]
    upward = [
        (file.name, module)
        for file in files
        for module in imports(file)
        if module.startswith("sbcflow._")
        and depth_of(*module.split(".")[1:])
        < depth_of(*file.relative_to(PACKAGE).with_suffix("").parts)
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("modules", "heavy"),
    [
        ("sbcflow._cli.console.hooks, sbcflow._paper.graph", "numpy"),
        ("sbcflow._cli.commands, sbcflow._cli.locally", "numpy snakemake"),
        ("sbcflow._pipeline.script, sbcflow._pipeline.steps.trials", "numpy jsonschema snakemake"),
        ("sbcflow._workers.services.replication", "pandas pyarrow scipy"),
        ("sbcflow._workers.services.simulation", "pandas pyarrow scipy"),
    ],
)
def test_planning_and_fitting_stay_light(modules, heavy):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) & set(heavy.split()) == set()


def test_the_core_names_no_engine_and_nothing_of_the_paper():
    others = {"_engines", "_stan", "_paper", "_battery"}
    core = [file for file in PACKAGE.rglob("*.py") if not others & set(file.parts)]
    engines = "inla|stanli|cmdstan|pymc|bambi|numpyro|nuts|advi"
    words = rf"\b({engines}|design|earlier_methods|spatial)\b|[\"']audit"
    code = {file: file.read_text() for file in core}
    # The help of the public functions names the values that their arguments take.
    code[PACKAGE / "_api.py"] = re.sub('(?s)""".*?"""', "", code[PACKAGE / "_api.py"])
    found = {(f.name, m[0]) for f in core for m in re.finditer(words, code[f])}
    assert found == set()


def test_the_schema_offers_what_the_engines_declare():
    experiment, top = experiment_schema()["properties"], config_schema()["properties"]
    families = top["engines"]["properties"]
    assert {
        (e.family, e.choice) for e in ENGINES.values() if e.choice and e.family != "library"
    } == {(family, choice) for family in families for choice in families[family]["enum"]}
    assert {e.choice for e in ENGINES.values() if e.choice} == set(experiment["engine"]["enum"])
    algorithms = {name: a for e in ENGINES.values() for name, a in e.algorithms.items()}
    assert set(algorithms) == set(experiment["algorithm"]["anyOf"][0]["enum"])
    assert {algorithm.schema for algorithm in algorithms.values()} <= set(config_schema()["$defs"])
    assert set(INPUTS) <= set(experiment) & set(top)


def test_every_public_name_is_documented():
    manual = (REPO / "docs/reference/python.md").read_text()
    members = [name for name in vars(sbcflow.Experiment) if not name.startswith("_")]
    assert [name for name in sbcflow.__all__ + members if f"`{name}" not in manual] == []
    assert not list(PACKAGE.glob("[a-z]*.py"))


def test_every_public_function_explains_each_argument_and_has_an_example():
    functions = [getattr(sbcflow, name) for name in sbcflow.__all__ if "Error" not in name]
    functions += [each for name, each in vars(sbcflow.Experiment).items() if name[0] != "_"]
    for function in filter(callable, functions):
        assert "Example:" in function.__doc__, function
        if function is not sbcflow.Battery:
            names = set(inspect.signature(function).parameters) - {"self"}
            assert {name for name in names if f"{name}: " not in function.__doc__} == set()
