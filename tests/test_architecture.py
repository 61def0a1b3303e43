import ast
import re
import subprocess
import sys

import pytest
from project import REPO

import sbcflow

PACKAGE = REPO / "src" / "sbcflow"


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_run_down_the_documented_table():
    rows = re.findall(r"^\| (`_.*?) \|", (REPO / "docs" / "architecture.md").read_text(), re.M)
    depth = {name: row for row, names in enumerate(rows) for name in re.findall(r"\w+", names)}
    files = [file for file in PACKAGE.rglob("*.py") if not file.name.startswith("__")]
    upward = [
        (file.name, module)
        for file in files
        for module in imports(file)
        if module.startswith("sbcflow._")
        and depth[module.split(".")[1]] < depth[file.relative_to(PACKAGE).with_suffix("").parts[0]]
    ]
    assert upward == []


@pytest.mark.parametrize(
    ("modules", "heavy"),
    [
        ("sbcflow._console.hooks, sbcflow._engines.stan_embedded, sbcflow._cli", "numpy"),
        ("sbcflow._steps.fit, sbcflow._steps.simulate", "pandas pyarrow scipy snakemake"),
    ],
)
def test_planning_and_fitting_stay_light(modules, heavy):
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) & set(heavy.split()) == set()


def test_every_public_name_is_documented():
    manual = (REPO / "docs" / "commands.md").read_text()
    members = [name for name in vars(sbcflow.Experiment) if not name.startswith("_")]
    assert [name for name in sbcflow.__all__ + members if f"`{name}" not in manual] == []
    assert not list(PACKAGE.glob("[a-z]*.py"))
