"""Which R there is, and which of its packages."""

import os
import shutil
import subprocess
from pathlib import Path

from sbcflow._inputs.installed import per_run

NO_R = "R was not found, or does not start. Install R and put Rscript on the PATH."
# Reads DESCRIPTION files only: loading a package may take seconds.
_REPORT_VERSIONS = (
    'cat("version R", format(getRversion()), "\\n");'
    "for (name in commandArgs(TRUE)) if (nzchar(system.file(package = name)))"
    ' cat("version", name, utils::packageDescription(name)$Version, "\\n")'
)


def rscript() -> str | None:
    # rpy2 prefers R_HOME to the PATH, and all should run the same R.
    home = os.environ.get("R_HOME")
    return shutil.which("Rscript", path=Path(home, "bin") if home else None)


@per_run
def versions(*packages: str) -> dict[str, str]:
    """Of R and of those packages that it has; empty without R."""
    if (program := rscript()) is None:
        return {}
    command = [program, "--default-packages=base", "-e", _REPORT_VERSIONS, *packages]
    try:
        output = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    rows = (line.split() for line in output.splitlines())
    return {row[1]: row[2] for row in rows if len(row) == 3 and row[0] == "version"}
