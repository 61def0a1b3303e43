"""Which R, R-INLA and rpy2 there are, found without embedding R."""

import subprocess
import sys
from pathlib import Path

from sbcflow._engines.r import installation
from sbcflow._inputs.installed import per_run, version_of

MODEL_SOURCE = Path(__file__).with_name("r_fitter.R")
_PACKAGES = {
    "Matrix": 'Run install.packages("Matrix") in R.',
    "INLA": "Install it as https://www.r-inla.org describes, or name its library in R_LIBS.",
    "sn": 'INLA needs it to draw samples; run install.packages("sn") in R.',
}


def problem() -> str | None:
    return r_problem() or _missing_package("INLA") or _missing_package("sn")


def r_problem() -> str | None:
    """What keeps Python from exchanging arrays and sparse matrices with R, INLA aside."""
    if "R" not in _r_versions():
        return installation.NO_R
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
    named = {"R-INLA": found.get("INLA"), "R": found.get("R"), "rpy2": version_of("rpy2")}
    return {name: version or "unknown" for name, version in named.items()}


def _missing_package(name: str) -> str | None:
    return None if name in _r_versions() else f"The R package {name} is missing. {_PACKAGES[name]}"


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(part) for part in version.split(".")[:2])


def _r_versions() -> dict[str, str]:
    return installation.versions(*_PACKAGES)


@per_run
def _rpy2_imports() -> bool:
    command = [sys.executable, "-c", "import rpy2.robjects"]
    return subprocess.run(command, capture_output=True).returncode == 0
