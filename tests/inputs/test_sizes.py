"""What is worked out of a plain table, from a Stan program's declarations."""

import shutil
import subprocess

import numpy as np
import pytest

from sbcflow._inputs.missing import Incomplete
from sbcflow._stan.language.parsing import parse
from sbcflow._stan.sizes import worked_out

GROUPS = "int N; int J; array[N] int<lower=1, upper=J> g;"
PAIRS = f"{GROUPS} array[N] int<lower=1, upper=J> h;"
MODEL = f"""data {{ {GROUPS} vector[N] y; }}
parameters {{ vector[J] a; }} model {{ a ~ normal(0, 1); y ~ normal(a[g], 1); }}"""


def found(declarations, **columns):
    data = {
        n: np.array(v) if not isinstance(np.ravel(v)[0], str) else v for n, v in columns.items()
    }
    data = {n: v.item() if np.ndim(v) == 0 else v for n, v in data.items()}
    values = worked_out(parse(f"data {{ {declarations} }}").data, data, True, [])
    return {
        n: v.problem if isinstance(v, Incomplete) else np.array(v).tolist()
        for n, v in values.items()
    }


def test_a_column_that_two_programs_declare_is_named_once():
    declared, notes = parse(f"data {{ {GROUPS} }}").data, []
    worked_out([*declared, *declared], {"g": np.array([1, 2])}, True, notes)
    assert notes[0].endswith("J = 2 from the largest value of g.")


def test_sizes_and_codes():
    assert found(GROUPS, g=["b", "a", "b"]) == {"g": [2, 1, 2], "N": 3, "J": 2}
    assert found(GROUPS, g=[2, 1, 3], N=3) == {"J": 3}
    assert found(PAIRS, g=["b", "c"], h=["a", "b"]) == {"g": [2, 3], "h": [1, 2], "N": 2, "J": 3}
    assert found("int N; int K; matrix[N, K] X;", X=np.ones((3, 2))) == {"N": 3, "K": 2}
    assert found("int N; int n; array[N] int<lower=0, upper=n> y;", y=[1, 2]) == {"N": 2}


@pytest.mark.parametrize(
    ("declarations", "columns", "name", "complaint"),
    [
        ("int N; vector[N] x, y;", {"x": [1, 2], "y": [1]}, "N", "2 by the length of x, 1 by"),
        (GROUPS, {"g": [101, 205]}, "J", "without gaps. They were read as 101, 205."),
        (GROUPS, {"g": [True, False]}, "J", "read as 0, 1, as F and T would be"),
        (GROUPS, {"g": ["a", "b"], "J": 3}, "g", "may go up to 3"),
        (GROUPS, {"g": ["a", "NA"]}, "g", "missing value"),
        (GROUPS, {"g": ["a", "A"]}, "J", "differ only in case"),
        ("array[2] int<lower=0, upper=1> y;", {"y": ["no", "yes"]}, "y", "not declared to start"),
        (PAIRS, {"g": ["a", "b"], "h": ["c", "d"]}, "h", "labels of the same things"),
        ("array[2] int g, h;", {"g": ["a", "b"], "h": ["b", "c"]}, "g", "of the same things"),
    ],
)
def test_two_readings_are_refused(declarations, columns, name, complaint):
    assert complaint in found(declarations, **columns)[name]


def test_the_order_is_that_of_r(need):
    need("r", None if shutil.which("Rscript") else "R is not installed")
    labels = ["b", "Ab", "a10", "a9", "B2", "_x", "a b", "1z", "Z", "a-4", "a.5", "a_1"]
    labels += ["Ø", "Oz", "Pa", "Æ", "Łodz", "ß", "<5", "+5"]
    script = f"icuSetCollate(locale = 'en_US'); cat(as.integer(factor(c({str(labels)[1:-1]}))))"
    in_utf8 = ["env", "LC_ALL=C.UTF-8", "Rscript", "-e", script]
    codes = subprocess.check_output(in_utf8, text=True).split()
    assert found(GROUPS, g=labels)["g"] == list(map(int, codes))


def test_a_csv_file_is_enough_for_a_verdict(project):
    project.write("m.stan", MODEL)
    project.write("d.csv", "g,y\nnorth,0.1\nsouth,1.2\nnorth,-0.4\n")
    said = project.sbcflow("check", "m.stan", "--data", "d.csv", "-n", 15, "--cores", 1, "--strict")
    assert "north = 1, south = 2" in said and "N = 3 from" in said
    assert "Warning: The data" not in said and "Note:" not in said
    project.write("d.csv", "g,y\n1,0.1\n3,1.2\n")
    assert "without gaps" in project.sbcflow("derive", "m.stan", "--data", "d.csv", status=2)


def test_a_python_simulator_that_breaks_on_labels_is_told_of_them(project):
    project.write("m.stan", MODEL)
    project.write("d.csv", "g,y\nnorth,0.1\nsouth,1.2\n")
    project.write("s.py", "def simulate(rng, data):\n    return {'y': data['g'] - 1}\n")
    flags = ("--data", "d.csv", "--simulator", "s.py:simulate", "--no-fit", "--cores", 1)
    assert "It gets g as text" in project.sbcflow("check", "m.stan", *flags, status=2)
