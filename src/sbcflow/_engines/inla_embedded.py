"""The INLA method for the spatial model, on NumPy and SciPy. It is not R-INLA."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sbcflow
from sbcflow._errors import InputError
from sbcflow._protocol import Fitter


def problem(compiling: bool = True) -> str | None:
    return None


def versions() -> dict[str, str]:
    return {"embedded INLA (sbcflow)": sbcflow.__version__}


def fitter(
    program: Path | str | None, algorithm: str, options: Mapping[str, Any], verbose: bool
) -> Fitter:
    # SciPy is too slow to import each time the Snakefile is read.
    from sbcflow._spatial.inla.fitter import EmbeddedFitter

    if "mode" in options:
        raise InputError(
            "options.mode is R-INLA's; the embedded engine has no such modes. "
            "Remove it, or set `engine: r-inla`."
        )
    return EmbeddedFitter(algorithm, options)
