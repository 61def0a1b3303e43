"""Reads a data or rank file of any kind. Its content says which; for text, also its name."""

import re
from pathlib import Path
from typing import Any

from sbcflow._errors import InputError, listing
from sbcflow._inputs import binary
from sbcflow._inputs.delimited import parse_table
from sbcflow._inputs.documents import parse_json, parse_yaml
from sbcflow._inputs.limits import LARGEST_SOURCE_FILE, require_small
from sbcflow._inputs.r_dump import STARTS_LIKE_A_DUMP, parse_dump
from sbcflow._inputs.r_objects import from_r, read_r_objects
from sbcflow._inputs.text import decoded, encoding_of, read_bytes
from sbcflow._inputs.workbooks import read_workbook

_R_BINARY = re.compile(rb"(RD[AXB][23]\n)?(X\n\0|B\n[\2\3]|A\r?\n[23]\r?\n)")
_TABLES, _YAML = (".csv", ".tsv", ".tab"), (".yaml", ".yml")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook. Save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 or NetCDF file. Save its arrays as .npz",
    b"MATLAB": "a MATLAB file. Save its arrays as CSV or .npz",
    b"ARROW1": "a Feather file. Save it as Parquet",
    b"<stata_dta>": "a Stata file. Export it as CSV",
    b"$FL": "an SPSS file. Export it as CSV",
    b"\x80": "a pickle, which could run code. Save its arrays as .npz or JSON",
    b"%PDF": "a PDF file. Save the table as CSV",
}


class RValues(dict[str, Any]):
    """From R, where every scalar is a vector of one."""


def is_r_binary(raw: bytes) -> bool:
    return bool(_R_BINARY.match(raw))


def read_any(path: Path, warnings: list[str], of_ranks: bool = False) -> Any:
    """A Table, values by name, or a lone array or list."""
    raw, name = read_bytes(path), path.name
    if raw.startswith(b"PK\3\4"):
        archive = binary.open_archive(raw, path)
        members = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
        if "xl/workbook.xml" in members:
            return read_workbook(raw, path, of_ranks)
        if all(member.endswith(".npy") for member in members):
            return binary.read_npz(archive, path)
        if len(members) != 1:
            raise InputError(
                f"{path} is an archive of {listing(members, 3)}. Name one file, or if this is a "
                "spreadsheet, save it as .xlsx or CSV."
            )
        with binary.reading(path, "a zip archive"):
            raw, name = archive.read(members[0]), members[0]
    if raw.startswith(b"PAR1") or path.suffix.lower() in (".parquet", ".pq"):
        return binary.read_parquet(raw, path)
    if raw.startswith(b"\x93NUMPY"):
        return binary.read_npy(raw, path)
    if is_r_binary(raw):
        return _from_r(read_r_objects(raw, path), is_rdata=raw.startswith(b"RD"))
    for mark, kind in _UNREAD.items():
        if raw.startswith(mark) and (b"\0" in raw[:4096] or mark != b"\x80"):
            raise InputError(f"{path} is {kind}.")
    suffix = Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix
    return _from_text(raw, path, suffix, warnings, of_ranks)


def rows_as_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Of a data frame as R and pandas write it in JSON, with no entry for what is missing."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _from_text(raw: bytes, path: Path, suffix: str, warnings: list[str], of_ranks: bool) -> Any:
    start = raw[:20_000].decode(encoding_of(raw), errors="replace").lstrip("\ufeff")
    if suffix == ".json":
        return parse_json(raw, path, warnings)
    if suffix in (".r", ".rdump") or STARTS_LIKE_A_DUMP.match(start):
        return RValues(parse_dump(decoded(raw, path, warnings), path))
    # Under any other name, what starts as a mapping is YAML, of which JSON is a part.
    mapping = re.match(r"(?:\s|#[^\n]*+|---)*+(\{|[^\n:,;\t]++:(\s|\Z))", start) and not of_ranks
    if suffix in _YAML or (mapping and suffix not in _TABLES):
        require_small(path, len(raw), LARGEST_SOURCE_FILE)
        return parse_yaml(decoded(raw, path, warnings), path)
    return parse_table(raw, path, of_ranks)


def _from_r(objects: Any, is_rdata: bool) -> Any:
    # An RData file often holds one list or data frame of all the data.
    if is_rdata and len(objects) == 1:
        lone = from_r(*objects.values())
        if isinstance(lone, dict):
            return RValues(lone)
    values = from_r(objects)
    is_table = hasattr(objects, "columns")
    return RValues(values) if isinstance(values, dict) and not is_table else values
