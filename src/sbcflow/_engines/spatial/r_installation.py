"""Which R, R-INLA and rpy2 there are, found without embedding R."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from sbcflow._inputs.installed import version_of

MODEL_SOURCE = Path(__file__).with_name("r_fitter.R")
_PACKAGES = {
    "Matrix": 'Run install.packages("Matrix") in R.',
    "INLA": "Install it as https://www.r-inla.org describes, or name its library in R_LIBS.",
    "sn": 'INLA needs it to draw samples; run install.packages("sn") in R.',
}
# Reads DESCRIPTION files only: loading INLA takes seconds.
_REPORT_VERSIONS = (
    'cat("version R", format(getRversion()), "\\n");'
    "for (name in commandArgs(TRUE)) if (nzchar(system.file(package = name)))"
    ' cat("version", name, utils::packageDescription(name)$Version, "\\n")'
)


def problem() -> str | None:
    return r_problem() or _missing_package("INLA") or _missing_package("sn")


def r_problem() -> str | None:
    """What keeps Python from exchanging arrays and sparse matrices with R, INLA aside."""
    if "R" not in _r_versions():
        return "R was not found, or does not start. Install R and put Rscript on the PATH."
    rpy2 = version_of("rpy2")
    if rpy2 is None:
        return "rpy2 is not installed. Run: pip install rpy2==3.5.17"
    r = _r_versions()["R"]
    # Only this pairing is known to fail, and trying the import costs a second.
    if _release(rpy2) >= (3, 6) and _release(r) < (4, 5) and not _rpy2_imports():
        return f"rpy2 {rpy2} does not work with R {r}. Run: pip install rpy2==3.5.17"
    return _missing_package("Matrix")


def versions() -> dict[str, str]:
    found = _r_versions()
    return {"R-INLA": found["INLA"], "R": found["R"], "rpy2": str(version_of("rpy2"))}


def _missing_package(name: str) -> str | None:
    return None if name in _r_versions() else f"The R package {name} is missing. {_PACKAGES[name]}"


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in version.split(".")[:2])


@cache
def _r_versions() -> dict[str, str]:
    """Of R and of those packages that it has; empty without R."""
    # rpy2 prefers R_HOME to the PATH, and this has to ask the same R.
    home = os.environ.get("R_HOME")
    rscript = shutil.which("Rscript", path=Path(home, "bin") if home else None)
    if rscript is None:
        return {}
    command = [rscript, "--default-packages=base", "-e", _REPORT_VERSIONS, *_PACKAGES]
    try:
        output = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    rows = (line.split() for line in output.splitlines())
    return {row[1]: row[2] for row in rows if len(row) == 3 and row[0] == "version"}


@cache
def _rpy2_imports() -> bool:
    command = [sys.executable, "-c", "import rpy2.robjects"]
    return subprocess.run(command, capture_output=True).returncode == 0
