"""Data as Stan's users keep them, and files that would take all memory."""

import gzip
import io
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sbcflow._engines.spatial import r_installation
from sbcflow._errors import InputError
from sbcflow._inputs.data import load_data
from sbcflow._inputs.missing import complete

TABLE = pd.DataFrame({"n": [1, 2], "x": [0.5, -12.25], "on": [True, False], "age": [None, 3.0]})


def zipped(path, name, content):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)


def offset_workbook(path):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"notes": ["only words"]}).to_excel(writer, sheet_name="About", index=False)
        TABLE.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)


WRITERS = {
    "d.xlsx": offset_workbook,
    "d.parquet": TABLE.to_parquet,
    "d.csv.gz": TABLE.to_csv,
    "d.txt": lambda path: TABLE.to_csv(path, sep="\t", index=False),
    "r.txt": lambda path: TABLE.to_csv(path, sep=" ", index_label=False, na_rep="NA"),
    "aligned.dat": lambda path: path.write_text(TABLE.to_string(index=False, na_rep="NA")),
    "rows.json": lambda path: TABLE.to_json(path, orient="records"),
    "d.json.zip": lambda path: zipped(path, "d.json", TABLE.to_json(orient="records")),
    "yaml.txt": lambda p: p.write_text(
        "n: [1, 2]\nx: [0.5, -12.25]\non: [true, false]\nage: [~, 3]"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data = load_data([str(tmp_path / name)])
    with pytest.raises(InputError, match=f"{name}.*'age'"):
        complete(data.pop("age"))
    assert {n: v.tolist() for n, v in data.items()} == {
        "n": [1, 2],
        "x": [0.5, -12.25],
        "on": [1, 0],
    }
    assert data["n"].dtype.kind == "i"


def test_npz(tmp_path):
    np.savez_compressed(tmp_path / "d.npz", N=2, X=np.eye(2, 3))
    np.testing.assert_equal(load_data([str(tmp_path / "d.npz")]), {"N": 2, "X": np.eye(2, 3)})


R_VALUES = """list(N = 3L, s = -2.5e-3, v = c(a = 1, b = Inf, c = NaN), r = 5:2, e = integer(0),
    M = matrix(1:6 / 2, 2, dimnames = list(c("a", "b"), NULL)), A = array(1:12, c(2, 3, 2)),
    one = matrix(7, 1, 1), on = c(TRUE, FALSE), f = factor(c("b", "a", "b")), `a b` = "text",
    gap = c(1.5, NA), count = c(1L, NA), L = list(1:2, 3:4))"""
EXPECTED = {
    **{"N": 3, "s": -0.0025, "v": [1, np.inf, np.nan], "r": [5, 4, 3, 2], "e": [], "one": [[7]]},
    **{"M": np.arange(1, 7).reshape(3, 2).T / 2, "A": np.arange(1, 13).reshape(2, 3, 2).T},
    **{"on": [1, 0], "f": [2, 1, 2], "a b": "text", "L": [[1, 2], [3, 4]]},
}


@pytest.fixture(scope="module")
def written_by_r(need, tmp_path_factory):
    need("r", r_installation.r_problem())
    folder = tmp_path_factory.mktemp("r")
    script = f"""d <- {R_VALUES}; e <- list2env(d); dump(names(d), "d.data.R", envir = e)
        saveRDS(d, "d.rds"); saveRDS(d, "xz.rds", compress = "xz"); save(d, file = "list.rda")
        save(list = names(d), envir = e, file = "d.RData"); file.copy("d.data.R", "dump.Rdata")
        t <- data.frame(n = 1L, f = factor("a"), age = NA_real_); saveRDS(t, "frame.rds")
        t <- data.frame(y = 1:2); t$X <- matrix(1:4, 2)
        saveRDS(list(t = t, counts = table(c(1, 1, 2), c(1, 2, 2))), "tables.rds")"""
    subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize(
    "name", ["d.data.R", "dump.Rdata", "d.rds", "xz.rds", "list.rda", "d.RData"]
)
def test_what_r_writes(written_by_r, name):
    data = load_data([str(written_by_r / name)])
    for missing in ("gap", "count"):
        assert "missing value" in data.pop(missing).problem
    np.testing.assert_equal(data, {name: np.array(value)[()] for name, value in EXPECTED.items()})
    assert {name: np.shape(v) for name, v in data.items()} == {
        n: np.shape(v) for n, v in EXPECTED.items()
    }


def test_a_data_frame_of_one_row_keeps_its_columns(written_by_r):
    data = load_data([str(written_by_r / "frame.rds")])
    assert (data["n"].tolist(), data["f"].tolist(), "NA" in data["age"].problem) == ([1], [1], True)


def test_a_table_of_counts_and_a_column_that_is_a_matrix(written_by_r):
    data = load_data([str(written_by_r / "tables.rds")])
    assert data["counts"].tolist() == [[1, 1], [0, 1]]
    assert data["t"]["X"].tolist() == [[1, 3], [2, 4]]


def test_an_old_dump(project):
    text = '"N" <-\n2 # two\ny = c(1, -2E1,\n 3); K <- N\n'
    text += '"M" <- structure(c(1, 2, 3, 4), .Dim = c(2, 2))'
    data = load_data([str(project.write("d.R", text))])
    np.testing.assert_equal(data, {"N": 2, "y": [1, -20, 3], "K": 2, "M": [[1, 3], [2, 4]]})


def parquet_of_zeros(path):
    zeros = pa.table({"mu": np.zeros(10**7, np.int8)})
    with pq.ParquetWriter(path, zeros.schema) as writer:
        for _ in range(6):
            writer.write_table(zeros)


def npz_that_claims_much(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)}
    )
    zipped(path, "x.npy", header.getvalue())


def far_cells(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD9999"] = "x", 1
    book.save(path)


def two_sheets(path):
    with pd.ExcelWriter(path) as writer:
        for sheet in "ab":
            TABLE.to_excel(writer, sheet_name=sheet)


REFUSED = {
    "rows.parquet": (parquet_of_zeros, "more than 50,000,000 values"),
    "big.npz": (npz_that_claims_much, "unpacks to more than"),
    "far.xlsx": (far_cells, "expands to more than"),
    "big.csv.gz": (lambda p: p.write_bytes(gzip.compress(bytes(2**20)) * 300), "unpacks to more"),
    "range.R": (lambda p: p.write_text("x <- 1:9999999999"), "expands to more than"),
    "zeros.R": (lambda p: p.write_text("x <- double(1e12)"), "expands to more than"),
    "deep.R": (lambda p: p.write_text("x <- " + "c(" * 9999), "nested more than 32"),
    "code.R": (lambda p: p.write_text("N <- 3\nx <- rnorm(N)"), r"line 2.*no R code is run"),
    "sum.R": (lambda p: p.write_text("N <- 3\nx <- N + 1"), "line 2"),
    "objects.npz": (lambda p: np.savez(p, x=np.array([{}])), "pickled objects"),
    "sheets.xlsx": (two_sheets, r"2 sheets hold numbers \(a, b\)"),
    "old.xls": (lambda p: p.write_bytes(b"\xd0\xcf\x11\xe0\0"), "Excel 97 workbook"),
    "cut.parquet": (lambda p: p.write_bytes(b"PAR1"), "cannot be read as Parquet"),
    "cut.rds": (lambda p: p.write_bytes(gzip.compress(b"X\n\0\0\0\3")), "cannot be read as an R"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_by_name_and_cause(tmp_path, name):
    write, cause = REFUSED[name]
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        load_data([str(tmp_path / name)])
