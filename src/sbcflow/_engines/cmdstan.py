"""The user's own CmdStan, driven through cmdstanpy.

Importing cmdstanpy takes a second, so the modules that need it are loaded on first use.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbcflow._engines import cmdstan_installation as installation

if TYPE_CHECKING:
    from sbcflow._protocol import Fitter, Simulator

_GET_CMDSTAN = (
    "Run `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to the folder of a built CmdStan."
)


def problem(compiling: bool = True) -> str | None:
    """What is missing; built executables (`compiling=False`) need only cmdstanpy."""
    driver = installation.cmdstanpy_version()
    if driver is None:
        return "cmdstanpy is not installed. Run `pip install 'cmdstanpy>=1.3,<3'`."
    if installation.release(driver) < (1, 3):
        return f"cmdstanpy {driver} is too old. Run `pip install 'cmdstanpy>=1.3,<3'`."
    if not compiling:
        return None
    home = installation.home()
    if home is None:
        return f"CmdStan was not found. {_GET_CMDSTAN}"
    version = installation.version(home)
    if version is None:
        return f"{home} does not hold CmdStan. {_GET_CMDSTAN}"
    if not (home / "bin" / "stanc").is_file():
        return f"The CmdStan in {home} is not built. Run `make build` in that folder."
    return installation.version_problem(version, driver) or installation.make_problem()


def versions(executable: Path | None = None) -> dict[str, str]:
    """Of the installed CmdStan, or of the one that built `executable`."""
    if executable is not None:
        version: str | None = installation.executable_version(executable)
    else:
        home = installation.home()
        version = installation.version(home) if home else None
    return {
        "CmdStan": version or "unknown",
        "cmdstanpy": installation.cmdstanpy_version() or "unknown",
    }


def build(source: Path, folder: Path) -> None:
    from sbcflow._engines import cmdstan_program

    cmdstan_program.build(source, folder)


def simulator(program: Path | str) -> "Simulator":
    from sbcflow._engines import cmdstan_methods, cmdstan_program

    return cmdstan_methods.FixedParam(cmdstan_program.load(Path(program)))


def fitter(
    program: Path | str | None, algorithm: str, options: Mapping[str, Any], verbose: bool
) -> "Fitter":
    from sbcflow._engines import cmdstan_methods, cmdstan_program

    assert program is not None, "every Stan algorithm has a program"
    return cmdstan_methods.FITTERS[algorithm](cmdstan_program.load(Path(program)), options, verbose)
