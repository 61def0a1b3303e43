import csv

import numpy as np
import pandas as pd
import pytest

import sbcflow
from sbcflow._cli import main

RNG = np.random.default_rng(3)
WIDE = pd.DataFrame({"B[1,2]": RNG.integers(0, 32, 300), "=1+1": RNG.binomial(31, 0.5, 300)})
LONG = WIDE.melt(var_name="variable", value_name="rank").assign(max_rank=31)
FORMS = {
    "wide.csv": (lambda path: WIDE.to_csv(path), ["--draws", "31"]),
    "wide.parquet": (WIDE.to_parquet, ["--draws", "31"]),
    "r.csv": (lambda path: LONG.to_csv(path, sep=";", index=False, encoding="utf-16"), []),
    "ours.parquet": (LONG.rename(columns={"variable": "quantity"}).to_parquet, ["--draws", "31"]),
}


def analyze(file, *arguments):
    return main(["analyze", str(file), "--out", str(file.parent / "results"), *arguments])


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_verdicts(project, name):
    write, arguments = FORMS[name]
    write(project.folder / name)
    assert analyze(project.folder / name, *arguments) == 0
    assert analyze(project.folder / name, *arguments, "--strict") == 3
    experiment = project.experiment(name.partition(".")[0])
    assert experiment.summary[["quantity", "replications", "shape"]].values.tolist() == [
        ["B[1,2]", 300, "uniform"],
        ["=1+1", 300, "too_wide"],
    ]
    assert experiment.ranks.query("quantity == '=1+1'")["rank"].tolist() == WIDE["=1+1"].tolist()


def test_a_formula_stays_text_in_the_csv(project):
    assert analyze(project.write("r.csv", "=1+1,-x,@y,z\n1,2,3,NA\n0,1,,2"), "--draws", "3") == 0
    with (project.results / "r" / "summary.csv").open() as file:
        rows = [(row["quantity"], row["replications"]) for row in csv.DictReader(file)]
    assert rows == [("'=1+1", "2"), ("'-x", "2"), ("'@y", "1"), ("z", "1")]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("a,b\n1,2\n", [], "Give --draws L"),
        ("a,b\n1,2\n\n3,8\n", ["--draws", "7"], "line 4: the rank of 'b' is 8"),
        ("a\n-1\n", ["--draws", "7"], "line 2: the rank of 'a' is -1"),
        ("a,b\n1,2.5\n", ["--draws", "7"], "is 2.5"),
        ("variable,rank,max_rank\na,1,7\n", ["--draws", "9"], "line 2: max_rank is 7, but"),
        ("variable,rank,max_rank\na,1,7\na,1,9\n", [], "line 3: 'a' has max_rank 9"),
        ("variable,ranks\na,1\n", ["--draws", "7"], "none called 'rank'"),
        ("a,b\n", ["--draws", "7"], "found no table"),
    ],
)
def test_bad_ranks_are_refused_by_row(project, capsys, text, arguments, message):
    assert analyze(project.write("r.csv", text), *arguments) == 2
    assert message in capsys.readouterr().err
    assert not project.results.exists()


def test_too_large_an_l_is_suspected(project):
    WIDE.to_csv(project.folder / "r.csv", index=False)
    analyze(project.folder / "r.csv", "--draws", "63")
    assert "Check that L is right" in sbcflow.load(project.results)["r"].warnings[0]
