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


PLAIN = WIDE.set_axis(["a", "b"], axis=1)
BY_ROW = PLAIN.assign(sim_id=PLAIN.index + 1).melt("sim_id", var_name="variable", value_name="rank")
EXPORTS = {
    **{
        f"counter {name}": lambda path, name=name: PLAIN.to_csv(path, index_label=name)
        for name in ("X", "...1", "Sim Id", "Unnamed: 0", "anything")
    },
    "ids with gaps": lambda path: PLAIN.set_axis(PLAIN.index * 3).to_csv(path, index_label="k"),
    "text": lambda path: PLAIN.assign(status=["ok"] * 290 + ["slow"] * 10).to_csv(
        path, index=False
    ),
    "no header": lambda path: np.savetxt(path, PLAIN),
    "comment header": lambda path: np.savetxt(path, PLAIN, "%d", ",", header="a,b"),
    "numbered header": lambda path: pd.DataFrame(PLAIN.to_numpy(float)).to_csv(path, index=False),
    "npy": lambda path: np.save(path.open("wb"), PLAIN.to_numpy()),
    "xlsx": lambda path: PLAIN.to_excel(path.open("wb"), engine="openpyxl"),
    "over L": lambda path: (PLAIN / 31).round(6).to_csv(path, index=False),
    "midpoints": lambda path: ((PLAIN + 0.5) / 32).to_csv(path, index=False),
    "parameter": lambda path: BY_ROW.rename(columns={"variable": "Parameter"}).to_csv(path),
    "NA elsewhere": lambda path: BY_ROW.assign(rhat=None, sd=None, max_rank=None).to_csv(
        path, na_rep="NA"
    ),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_ranks_as_other_tools_export_them(project, form):
    EXPORTS[form](project.folder / "r.csv")
    assert analyze(project.folder / "r.csv", "--draws", "31") == 0
    ranks = project.experiment("r").ranks.groupby("quantity", sort=False)["rank"].agg(list)
    assert ranks.tolist() == [PLAIN.a.tolist(), PLAIN.b.tolist()]


@pytest.mark.parametrize("ranks", [np.zeros(300, int), np.tile(np.arange(32), 9), np.sort(PLAIN.a)])
def test_orderly_ranks_are_not_taken_for_row_numbers(project, ranks):
    pd.DataFrame({"a": ranks}).to_csv(project.folder / "r.csv", index=False)
    assert analyze(project.folder / "r.csv", "--draws", "31") == 0
    assert project.experiment("r").ranks["rank"].tolist() == ranks.tolist()


@pytest.mark.parametrize("form", ["long", "wide", "unnamed ids", "no ids"])
@pytest.mark.parametrize(
    "column", [{"method": ["x", "y"]}, {"variant": ["x", "y"]}, {"size": [10, 99]}]
)
def test_runs_are_never_pooled(project, form, column):
    """One leans left and the other right, so that together they are flat."""
    ((name, labels),) = column.items()
    leaning = np.minimum(*RNG.integers(0, 32, (2, 300)))
    table = pd.DataFrame({name: np.repeat(labels, 300), "sim_id": np.tile(np.arange(300), 2)})
    table["mu" if form == "wide" else "rank"] = np.concatenate([leaning, 31 - leaning])
    table = table if form == "wide" else table.assign(variable="mu")
    table = table.rename(columns={"sim_id": "k"}) if form == "unnamed ids" else table
    table.drop(columns=["sim_id"] * (form == "no ids")).to_csv(
        project.folder / "r.csv", index=False
    )
    status = analyze(project.folder / "r.csv", "--draws", "31", "--strict")
    assert status == (2 if (form, name) == ("wide", "size") else 3)


def test_runs_of_unequal_size_are_not_pooled_either(project):
    ranks = np.concatenate([RNG.integers(0, 16, 200), RNG.integers(16, 32, 170)])
    table = pd.DataFrame({"variable": "mu", "config": ["A"] * 200 + ["B"] * 170, "rank": ranks})
    table.to_csv(project.folder / "r.csv", index=False)
    assert analyze(project.folder / "r.csv", "--draws", "31", "--strict") == 3


@pytest.mark.parametrize(
    ("column", "status"),
    [
        ({"tau": np.nan}, 3),
        ({"index": PLAIN.a // 4}, 3),
        ({"tau": PLAIN.a.astype(object).where(PLAIN.a < 8, "x")}, 2),
    ],
    ids=["all missing", "called index", "mostly a word"],
)
def test_no_column_of_ranks_is_lost(project, column, status):
    PLAIN[["a"]].assign(**column).to_csv(project.folder / "r.csv", index=False)
    assert analyze(project.folder / "r.csv", "--draws", "31", "--strict") == status


def test_ranks_that_count_the_draws_above(project, capsys):
    pd.DataFrame({"a": RNG.binomial(31, 0.7, 300)}).to_csv(project.folder / "r.csv", index=False)
    for arguments, shape in (([], "too low"), (["--ranks-count", "above"], "too high")):
        analyze(project.folder / "r.csv", "--draws", "31", *arguments)
        assert shape in project.experiment("r").summary.diagnosis[0]
    assert "the number of draws below the true value" in capsys.readouterr().out


def test_merged_ranks_stay_exactly_uniform(project):
    """Bins of 9 or 10 ranks each would differ by a tenth."""
    pd.DataFrame({"a": RNG.integers(0, 10_002, 500_000)}).to_parquet(project.folder / "r.parquet")
    assert analyze(project.folder / "r.parquet", "--draws", "10001", "--strict") == 0
    assert np.bincount(project.experiment("r").ranks["rank"]).std() < 1.1 * (500_000 / 1024) ** 0.5


def test_rows_without_ranks_make_a_pass_inconclusive(project):
    PLAIN[["a"]].assign(c=31 - PLAIN.a).mask(
        lambda table: table.assign(a=table.index % 2, c=table.index % 2) == 0
    ).to_csv(project.folder / "r.csv", index=False)
    assert analyze(project.folder / "r.csv", "--draws", "31", "--strict") == 3
    assert (
        analyze(project.folder / "r.csv", "--draws", "31", "--strict", "--max-unfitted", "0.6") == 0
    )


def test_a_formula_stays_text_in_the_csv(project):
    assert analyze(project.write("r.csv", "=1+1,-x,@y,z\n1,2,3,NA\n0,1,,2"), "--draws", "3") == 0
    with (project.results / "r" / "summary.csv").open() as file:
        rows = [(row["quantity"], row["replications"]) for row in csv.DictReader(file)]
    assert rows == [("'=1+1", "2"), ("'-x", "2"), ("'@y", "1"), ("z", "1")]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("a,b\n1,2\n", [], "Give that number with --draws"),
        ("a,b\n1,2\n\n3,8\n", ["--draws", "7"], "line 4: the rank of 'b' is 8"),
        ("a\n-1\n", ["--draws", "7"], "line 2: the rank of 'a' is -1"),
        ("a,b\n1,2.5\n", ["--draws", "7"], "is 2.5"),
        ("variable,rank,max_rank\na,1,7\n", ["--draws", "9"], "line 2: max_rank is 7, but"),
        ("variable,value\na,1\n", ["--draws", "7"], "none called 'rank'"),
        (
            "sim_id,variable,rank\n1,a,1\n1,a,2\n",
            ["--draws", "7"],
            "line 3: sim_id 1 of 'a' appears again",
        ),
        ("rep,a\n1,1\n2,1\n1,2\n", ["--draws", "7"], "line 4: rep 1 appears again"),
        ("a\n0.123\n0.77\n", ["--draws", "7"], "fractions from 0 to 1"),
        ("a\n0.25\n0.5\n", ["--draws", "7"], "could be rank / (L + 1) or (rank + 1)"),
        ("a\n1\n8\n", ["--draws", "7"], "Subtract 1"),
        ("a\n1\n2\nfailed\n", ["--draws", "7"], "line 4: column 'a' holds 'failed'"),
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
    assert "Check the number of draws" in sbcflow.load(project.results)["r"].warnings[0]
