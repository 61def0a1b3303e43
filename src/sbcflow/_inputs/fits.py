"""Reads the draws of a fit that was made elsewhere: CmdStan's CSV files, or ArviZ's NetCDF."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._types import Array, Floats

_NETCDF_STARTS = (b"\x89HDF", b"CDF")
_METHOD = re.compile(r"^#\s*method\s*=\s*(\w+)", re.MULTILINE)
_SAVED_WARMUP = re.compile(r"^#\s*save_warmup\s*=\s*(1|true)", re.MULTILINE)
_WARMED_UP = "# Adaptation terminated"
_AXES = ("chain", "draw")


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4).startswith(_NETCDF_STARTS)


def read_netcdf(path: Path) -> dict[str, Array]:
    """The variables of its posterior, each as (chains, draws, ...)."""
    import xarray

    try:
        with xarray.open_dataset(path, group="posterior") as posterior:
            drawn = {n: v for n, v in posterior.data_vars.items() if set(_AXES) <= set(v.dims)}
            return {str(name): each.transpose(*_AXES, ...).values for name, each in drawn.items()}
    except (ValueError, ImportError):
        raise InputError(
            f"{path} cannot be read without a NetCDF library. Run `pip install h5netcdf h5py`."
        ) from None
    except (OSError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} has no group `posterior` that can be read ({error}). Save the fit with "
            "`to_netcdf` of its InferenceData or DataTree."
        ) from None


def read_stan_csv(paths: Sequence[Path]) -> tuple[list[str], Floats]:
    """The columns, and the draws as (chains, draws, columns). Each file is a chain."""
    chains = [_chain(path) for path in paths]
    columns, first = chains[0]
    for path, (own, table) in zip(paths, chains, strict=True):
        if own != columns or table.shape != first.shape:
            raise InputError(
                f"{path} has other columns or another number of draws than {paths[0]}. Name the "
                "chains of one finished fit."
            )
    if len({table.tobytes() for _, table in chains}) < len(chains):
        raise InputError(f"Two of {listing(paths)} hold the same draws. Name each chain once.")
    return columns, np.array([table for _, table in chains])


def _chain(path: Path) -> tuple[list[str], Floats]:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if (method := _METHOD.search(text)) and method[1] != "sample":
        raise InputError(
            f"{path} is from CmdStan's method {method[1]}, whose draws do not follow the "
            "posterior exactly. Name the files of `sample`."
        )
    header = next(iter(_rows(text)), "")
    if _SAVED_WARMUP.search(text):
        if _WARMED_UP not in text:
            raise InputError(f"{path} does not say where its warm-up ends. Save it without that.")
        rows = _rows(text[text.index(_WARMED_UP) :])
    else:
        rows = _rows(text)[1:]
    columns = [name.strip(' "') for name in header.split(",")]
    try:
        table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, 0))
    except ValueError:
        table = np.empty((0, 0))
    if table.shape[1] != len(columns) or "lp__" not in columns:
        raise InputError(
            f"{path} is not a whole CSV file of CmdStan's, nor NetCDF. Name one file for each "
            "chain, as CmdStan wrote it."
        )
    return columns, table


def _rows(text: str) -> list[str]:
    return [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
