"""Reads the draws of a fit that was made elsewhere, from a file of any of the usual kinds."""

import csv
import io
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs import binary
from sbcflow._inputs.data import load_data
from sbcflow._inputs.formats import is_r_binary
from sbcflow._inputs.r_draws import read_r_draws
from sbcflow._inputs.text import read_bytes
from sbcflow._types import Array, Floats

_NETCDF_STARTS = (b"\x89HDF", b"CDF\1", b"CDF\2")
_SETTING = re.compile(r"^#\s*(\w+) ?= ?(.*?)(?: \(Default\))?\s*$", re.MULTILINE)
_WARMED_UP = "# Adaptation terminated"
_APPROXIMATIONS = ("variational", "pathfinder", "laplace")
_OF_A_SAMPLER = re.compile(rb"accept_stat__|\.iteration\W+\.draw|^#\s*method ?=", re.MULTILINE)
_AXES = ("chain", "draw")
# What CmdStan means by a `sig_figs` of -1.
_USUAL_DIGITS = 6


@dataclass(frozen=True)
class _StanChain:
    columns: list[str]
    # (draws, columns)
    table: Floats
    # Those of CmdStan's comments. Of two with one name, the first.
    settings: dict[str, str]


@dataclass(frozen=True)
class FitFile:
    # In a form that a fit function may return.
    content: Any
    # What it says of the data that were fitted: their file, or their values.
    data_file: str = ""
    observed: dict[str, Array] = field(default_factory=dict)
    # The significant digits to which it says that its draws were rounded.
    digits: int | None = None


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith(_NETCDF_STARTS)


def is_one_fit(path: Path) -> bool:
    """Whether it plainly holds a sampler's draws, and so no ranks."""
    raw = read_bytes(path)
    if is_r_binary(raw):
        return b"draws_" in raw[:200] + raw[-2000:] or b"mcpar" in raw[-2000:]
    return raw.startswith(_NETCDF_STARTS) or bool(_OF_A_SAMPLER.search(raw[:1_000_000]))


def read_fit_file(path: Path, wanted: Collection[str]) -> FitFile:
    """Variables other than those `wanted` may be left out."""
    import pandas as pd

    if is_netcdf(path):
        return _from_netcdf(path, wanted)
    raw = read_bytes(path)
    if is_r_binary(raw):
        return FitFile(read_r_draws(raw, path))
    if raw.startswith(b"PK\3\4"):
        return FitFile(binary.read_npz(binary.open_archive(raw, path), path))
    if raw.startswith(b"#") and re.search(rb"^#\s*method ?=", raw, re.MULTILINE):
        chain = _stan_chain(raw, path, _APPROXIMATIONS)
        frame = pd.DataFrame(chain.table, columns=chain.columns).assign(chain__=1)
        digits = _digits(chain.settings.get("sig_figs", ""))
        return FitFile(frame, chain.settings.get("file", ""), digits=digits)
    return FitFile(_from_table(raw, path))


def read_netcdf(path: Path) -> dict[str, Array]:
    """The variables of its posterior, each as (chains, draws, ...)."""
    drawn = _group(path, "posterior").data_vars.items()
    return {
        str(name): each.transpose(*_AXES, ...).values
        for name, each in drawn
        if set(_AXES) <= set(each.dims)
    }


def read_stan_csv(paths: Sequence[Path]) -> tuple[list[str], Floats]:
    """The columns, and the draws as (chains, draws, columns). Each file is a chain."""
    chains = [_stan_chain(read_bytes(path), path) for path in paths]
    for path, chain in zip(paths, chains, strict=True):
        if chain.columns != chains[0].columns or chain.table.shape != chains[0].table.shape:
            raise InputError(
                f"{path} has other columns or another number of draws than {paths[0]}. Name the "
                "chains of one finished fit."
            )
    if len({chain.table.tobytes() for chain in chains}) < len(chains):
        raise InputError(f"Two of {listing(paths)} hold the same draws. Name each chain once.")
    return chains[0].columns, np.array([chain.table for chain in chains])


def _from_netcdf(path: Path, wanted: Collection[str]) -> FitFile:
    import xarray

    groups = {"posterior": _group(path, "posterior", wanted)}
    for name in ("sample_stats", "observed_data"):
        try:
            groups[name] = _group(path, name)
        except InputError:
            groups[name] = xarray.Dataset()
    observed = {str(name): each.values for name, each in groups.pop("observed_data").items()}
    return FitFile(xarray.DataTree.from_dict(groups), observed=observed)


def _group(path: Path, name: str, wanted: Collection[str] = ()) -> Any:
    import xarray

    if not {"h5netcdf", "netcdf4"} & set(xarray.backends.list_engines()):
        raise InputError(
            f"{path} cannot be read without a NetCDF library. Run `pip install h5netcdf h5py`."
        )
    try:
        with xarray.open_dataset(path, group=name) as group:
            return group[[each for each in group if each in wanted] or list(group)].load()
    except (OSError, KeyError, TypeError, ValueError, ImportError) as error:
        raise InputError(
            f"{path} has no group `{name}` that can be read ({error}). Save the fit with "
            "`to_netcdf` of its InferenceData or DataTree."
        ) from None


def _from_table(raw: bytes, path: Path) -> Any:
    """The columns of numbers, and any that names the chains."""
    import pandas as pd

    with binary.reading(path, "a table of draws"):
        if raw.startswith(b"PAR1"):
            frame = pd.read_parquet(io.BytesIO(raw))
        elif _is_plain_csv(raw):
            frame = pd.read_csv(io.BytesIO(raw), comment="#", float_precision="round_trip")
        else:
            # It knows other delimiters and encodings, but takes ten times as long.
            columns = load_data([str(path)])
            if len(columns) == 1 and not isinstance(next(iter(columns.values())), np.ndarray):
                raise _no_numbers(path, columns)
            frame = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()})
    if len(frame) < 2 or (frame.iloc[-1].isna() & frame.iloc[-2].notna()).iloc[-1]:
        raise InputError(f"{path} is cut short. Fit that data set again.")
    is_usable = [each.kind in "biuf" or "chain" in str(n) for n, each in frame.dtypes.items()]
    if not any(is_usable):
        raise _no_numbers(path, frame.columns)
    return frame.loc[:, is_usable]


def _no_numbers(path: Path, names: Collection[str]) -> InputError:
    return InputError(
        f"{path} has no column of numbers: its columns were read as "
        f"{listing(map(repr, names), 3)}. Save the draws with commas between the columns, under "
        "one row of names."
    )


def _is_plain_csv(raw: bytes) -> bool:
    """Whether pandas may read it. Under a header of another width, it shifts the columns."""
    if re.search(rb"[;\t\0]", raw[:10_000]):
        return False
    text = io.TextIOWrapper(io.BytesIO(raw), encoding="utf-8-sig", errors="replace")
    lines = (line for line in text if line.strip() and not line.startswith("#"))
    rows = list(islice(csv.reader(lines), 2))
    if len(rows) < 2:
        return True
    header, first = rows
    is_split_otherwise = len(first) == 1 and re.search("[ |]", first[0].strip())
    return len(header) == len(first) and not is_split_otherwise


def _stan_chain(raw: bytes, path: Path, other_methods: Sequence[str] = ()) -> _StanChain:
    text = raw.decode("utf-8-sig", errors="replace")
    settings = dict(_SETTING.findall(text[:20_000])[::-1])
    if (method := settings.get("method", "sample")) not in ("sample", *other_methods):
        raise InputError(
            f"{path} is from CmdStan's method {method}, whose draws do not follow the "
            "posterior exactly. Name the files of `sample`."
        )
    header, *rows = _rows(text) or [""]
    if settings.get("save_warmup") in ("1", "true"):
        if _WARMED_UP not in text:
            raise InputError(f"{path} does not say where its warm-up ends. Save it without that.")
        rows = _rows(text[text.index(_WARMED_UP) :])
    columns = [name.strip(' "') for name in header.split(",")]
    try:
        table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, 0))
        planned = int(settings.get("num_samples", 0)) / int(settings.get("thin", 1))
    except (ValueError, ZeroDivisionError):
        table, planned = np.empty((0, 0)), 0
    is_whole = table.shape[1] == len(columns) and len(table) >= math.ceil(planned)
    if not is_whole or not {"lp__", "log_p__"} & set(columns):
        raise InputError(
            f"{path} is not a whole CSV file of CmdStan's, nor NetCDF. If it was cut short, fit "
            "it again. Otherwise name one file for each chain, as CmdStan wrote it."
        )
    if method == "variational":
        # ADVI's first row is its mean.
        table = table[1:]
    return _StanChain(columns, table, settings)


def _digits(sig_figs: str) -> int | None:
    if sig_figs == "-1":
        return _USUAL_DIGITS
    return int(sig_figs) if sig_figs.isdigit() else None


def _rows(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
