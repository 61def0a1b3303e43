import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._errors import InputError
from sbcflow._inputs.data import load_data
from sbcflow._inputs.documents import read_mapping
from sbcflow._inputs.missing import complete
from sbcflow._stan.source import source_files, stage

CLEAN = {"n": [1, 2], "x": [0.5, -12.25]}
FORMS = {
    "d.json": json.dumps(CLEAN, indent=1),
    "d.yaml": "n: [1, 2]\n\nx:\n  - 5e-1\n  - -12.25\n",
    "d.csv": "n,x\n1,0.5\n2,-12.25\n",
    "semicolons.csv": "n;x\n1;0,5\n2;-12,25\n",
    "tabs.csv": "n\tx\n1\t0,5\n2\t-12,25\n",
    "quoted.csv": '"","n","x"\n"a",1,"0,5"\n"b",2,"-12,25"\n',
    "titled.csv": "My data, from May,\n,,\n\nn, x,\n1, 0.5,\n,,\n2, -12.25,\n\n",
    "stated.csv": "sep=;\nn;x\n1;0.5\n2;-12.25",
    "excel.csv": "sep=;\nTitle 2024;\nn;x\n1;0,5\n2;-12,25",
}


def load(tmp_path, name, content):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_data([str(path)])


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")],
)
def test_every_form_gives_the_clean_result(tmp_path, name, encoding, newline):
    data = load(tmp_path, name, FORMS[name].replace("\n", newline).encode(encoding))
    assert {key: value.tolist() for key, value in data.items()} == CLEAN
    assert data["n"].dtype == np.int64


@pytest.mark.parametrize(
    ("name", "text"), [("d.json", '{"a": "@", "b": "%"}'), ("d.yml", "a: '@'\nb: '%'")]
)
def test_text_of_two_encodings_is_read_in_both_with_a_warning(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode().replace(b"@", b"\xfc").replace(b"%", b"\xc3\xa9"))
    warnings = []
    assert load_data([str(tmp_path / name)], warnings) == {"a": "ü", "b": "é"}
    assert "read as Windows-1252" in warnings[0]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.json", '{"x": [NaN, Inf, -Infinity, 10_000, 1e4], "note": "Inf 1_0"}'),
        ("d.json", '{"x": ["NaN", "inf", "-Inf", 10000, "1e4"]}'),
        ("d.yaml", "x: [.nan, Inf, -.inf, 10_000, 1e4]"),
        ("d.csv", "x\nNaN\nInf\n-Inf\n10_000\n1E4\n"),
    ],
)
def test_spellings_of_numbers(tmp_path, name, text):
    data = load(tmp_path, name, text)
    np.testing.assert_array_equal(data["x"], [math.nan, math.inf, -math.inf, 1e4, 1e4])
    assert data.get("note", "Inf 1_0") == "Inf 1_0"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,inf\n1,2", {"day": [1], "inf": [2]}),
        ("site,2019,2020\nnorth,3,4", {"site": ["north"], "2019": [3], "2020": [4]}),
        ("x\n0,5\n1,5", {"x": [0.5, 1.5]}),
        ("body mass\n70\n80", {"body mass": [70, 80]}),
        ("Doses\n\nx\n1\n2", {"x": [1, 2]}),
        ("# made, by hand\n# in May\nx,y\n1,2", {"x": [1], "y": [2]}),
        ("# x y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("x,y\r\r\n1,2\r\r\n", {"x": [1], "y": [2]}),
        ("x\n\n1\n\n2\n\n3\n", {"x": [1, 2, 3]}),
        ('"x"\n"1" 5\n"2" 6', {"x": [5, 6]}),
        ("sex,on,n\nF,T,1\nF,F,2", {"sex": ["F", "F"], "on": [1, 0], "n": [1, 2]}),
    ],
)
def test_the_header_is_found(tmp_path, text, expected):
    data = load(tmp_path, "d.csv", text)
    assert {name: list(values) for name, values in data.items()} == expected


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (b"site,n\nnorth,10\nsouth,20\nTotal,30", "line 4: the last row, Total, is the sum"),
        (b"site,n\nTotal,30\nnorth,10\nsouth,20", "line 2: this row, Total, looks like a total"),
        (b"a,b\n1,10\n2,20\n3,30", "line 4: the last row is the sum"),
        (b"id,y,p\n1,10,.1\n2,20,.2\n3,15,.6\n,45,.3", "line 5: the last row is the sum"),
        (b"g,y\na,1\nb,2\nc,6\nMean,3", "the last row, Mean, looks like a total"),
        (b"dose,y\nmg,1\n1,2\n3,4", "line 2: 'mg' stands above the numbers of 'dose'"),
        (b"a,b\n1,2\n,\n5,7", "left out the empty rows at line 3"),
        (b"a,,b\n1,2,3", "left out column 2"),
        (b"site;x\nZ\xfcrich;0,5", "read as Windows-1252"),
        (b"a\n1\n2\n3", None),
        (b"a,b\n1,5\n2,6\n3,7", None),
    ],
)
def test_what_may_be_a_misreading_draws_a_warning(tmp_path, content, warning):
    (tmp_path / "d.csv").write_bytes(content)
    load_data([str(tmp_path / "d.csv")], warnings := [])
    assert [warning in said for said in warnings] == [True] * (warning is not None)


def test_an_empty_first_cell_is_missing(tmp_path):
    assert "line 2: column 'y' is empty" in load(tmp_path, "d.csv", "y\n\n1\n2\n")["y"].problem


def test_a_long_run_of_digits_is_text(tmp_path):
    assert len(load(tmp_path, "d.yaml", "a: " + "1" * 10**6 + "x")["a"]) == 10**6 + 1


def test_a_column_of_words_stays_text(tmp_path):
    assert load(tmp_path, "d.csv", "x,note\n1,checked\n2,\n")["note"] == ["checked", ""]


def test_yaml_keys_and_words_stay_text(tmp_path):
    text = "no: 010\n1: on\nwhen: 2024-01-02\n"
    assert load(tmp_path, "d.yaml", text) == {"no": 10, "1": "on", "when": "2024-01-02"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("d.json", '{"a": 1, "a": 2}', "'a' appears twice"),
        ("d.yaml", "b:\n  a: 1\n  a: 2", "line 3: the key 'a' appears twice"),
        ("d.csv", "a,a\n1,2", "'a' appears twice"),
        ("d.json", '{"a": 1,\n}', "line 2: this is not valid JSON"),
        ("d.yaml", "a:\n\tb: 1", "Indent with spaces"),
        ("d.yaml", "a: !!python/object:os.system x", "constructor"),
        ("d.json", "", "is empty"),
        ("d.json", "[1]", "does not hold names"),
        ("d.json", '{"a": [1, null]}', "null"),
        ("d.json", '{"a": [1, "n/a"]}', "holds 'n/a' among numbers"),
        ("d.json", '{"a": ' + "[" * 40 + "]" * 40 + "}", "nested more than 32"),
        ("d.json", '{"a": ' + "[" * 100_000, "nested more than 32"),
        ("d.yaml", "a: &a [*a]", "nested more than 32"),
        ("d.yaml", b"# caf\x81\na: 1", "line 1: byte 0x81"),
        ("d.csv", "x,y\n1,2\n3,n/a", "line 3: column 'y' holds 'n/a'"),
        ("d.csv", "x,y\n1,2\n3,4,5", "line 3: the row has 3 fields"),
        ("d.csv", 'x,y\n1,"1,234"', "thousands separator"),
        ("d.csv", "x;y\n1;1.234\n2;0,5", "thousands separator"),
        ("d.csv", "1,2\n3,4", "line 1: this looks like a row of data"),
        ("d.csv", "north,10,20\nsouth,30,40", "line 1: this looks like a row of data"),
        ("d.csv", "north,NA\nsouth,1.5", "line 1: this looks like a row of data"),
        ("d.csv", "a,2019\nb,2020", "line 1: this looks like a row of data"),
        ("d.csv", "Title\n\n1,2,3\n3,4,5", "line 3: this looks like a row of data"),
        ("d.csv", "height,weight\ncm,kg\n170,65", "line 2: this is a second row of words"),
        ("d.csv", "id,weight\n,(kg)\n1,65", "line 2: this is a second row of words"),
        ("d.csv", "height\ncm\n170", "line 2: this is a second row of words"),
        ("d.csv", "site,dose\nnorth,NA\nsouth,1.5", "line 2: column 'dose' holds 'NA'"),
        ("d.csv", 'dose\n0.5\n""\n2.5', "line 3: column 'dose' is empty"),
        ("d.csv", 'dose\n0.5\n""\n', "line 3: column 'dose' is empty"),
        ("d.csv", "dose\n0.5\n\n2.5\n3", "line 3: column 'dose' is empty"),
        ("d.csv", "x\n1 500\n2 500", "line 2: column 'x' holds '1 500'"),
        ("d.csv", "x,y\n5%,1\n6%,2", "line 2: column 'x' holds '5%'"),
        ("d.csv", "x,y\n", "found no table"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_errors_name_the_file_and_the_cause(tmp_path, name, content, cause):
    with pytest.raises(InputError) as error:
        list(map(complete, load(tmp_path, name, content).values()))
    assert name in str(error.value)
    assert cause in str(error.value)


def test_aliases_cannot_expand_without_limit(tmp_path):
    lines = ["a0: &a0 [1, 1]"]
    lines += [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 50)}]" for i in range(1, 9)]
    with pytest.raises(InputError, match="expands to more than"):
        load(tmp_path, "d.yaml", "\n".join(lines))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "d.yaml").open("w") as file:
        file.truncate(2**30)
    with pytest.raises(InputError, match="limit of 16 MB"):
        read_mapping(tmp_path / "d.yaml")


def test_later_sources_override_by_name():
    assert load_data([{"a": 1, "p": {"b": 2, "c": 3}}, {"p": {"c": 4}}]) == {
        "a": 1,
        "p": {"b": 2, "c": 4},
    }


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=9))
def test_csv_keeps_every_bit(tmp_path_factory, values):
    text = "i,x\n" + "".join(f"{i},{value!r}\n" for i, value in enumerate(values))
    assert load(tmp_path_factory.mktemp("csv"), "d.csv", text)["x"].tolist() == values


def test_includes_are_found_and_staged_clean(project):
    main = project.write("a/m.stan", '#include "../up.stan"\n#include <sub/in.stan>')
    project.write("a/sub/in.stan", "#include deep.stan")
    project.write("a/deep.stan", "// deep")
    (project.folder / "up.stan").write_text("// up\r\n", encoding="utf-16")
    assert list(source_files(main)) == ["m.stan", "../up.stan", "sub/in.stan", "deep.stan"]
    staged = stage(main, project.folder / "stage").main
    assert (staged.parent / "../up.stan").read_bytes() == b"// up\n"
    assert (staged.parent / "../up.stan").resolve().is_relative_to(project.folder / "stage")
