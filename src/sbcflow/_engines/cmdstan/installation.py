"""Which CmdStan and cmdstanpy there are, found without importing cmdstanpy."""

import importlib.util
import os
import re
import shutil
import subprocess
from pathlib import Path

from sbcflow._digests import digest_if_present
from sbcflow._errors import InputError
from sbcflow._inputs.installed import version_of
from sbcflow._inputs.text import require_file

# The first with Pathfinder, and with only the array syntax that the embedded engine accepts.
_OLDEST = (2, 33)
_OLDEST_FOR_CMDSTANPY_2 = (2, 37)
_SECONDS_TO_ANSWER = 60
_VERSION = re.compile(r"^stan_version_(?:major|minor|patch) = (\d+)", re.MULTILINE)
_GET_CMDSTAN = (
    "Run `conda install -c conda-forge cmdstan` and activate that environment, or run "
    "`python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to the folder of a built CmdStan."
)


def release(version: str) -> tuple[int, ...]:
    """Major, minor and patch number."""
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])


def problem(compiling: bool) -> str | None:
    """What is missing; built executables need only cmdstanpy."""
    driver = version_of("cmdstanpy")
    if driver is None:
        return "cmdstanpy is not installed. Run `pip install 'cmdstanpy>=1.3,<2.1'`."
    if release(driver) < (1, 3):
        return f"cmdstanpy {driver} is too old. Run `pip install 'cmdstanpy>=1.3,<2.1'`."
    for needed in ("stanio", "tqdm"):
        if not importlib.util.find_spec(needed):
            return f"cmdstanpy needs {needed}, which is missing. Run `pip install {needed}`."
    if not compiling:
        return None
    folder = home()
    if folder is None:
        return f"CmdStan was not found. {_GET_CMDSTAN}"
    installed = version(folder)
    if installed is None:
        return f"{folder} does not hold CmdStan. {_GET_CMDSTAN}"
    if not (folder / "bin" / "stanc").is_file():
        return f"The CmdStan in {folder} is not built. Run `make build` in that folder."
    return version_problem(installed, driver) or make_problem()


def home() -> Path | None:
    """The folder that cmdstanpy will use: $CMDSTAN, or else the newest under ~/.cmdstan."""
    if named := os.environ.get("CMDSTAN"):
        return Path(named).absolute()
    installed = [path for path in (Path.home() / ".cmdstan").glob("cmdstan-*") if path.is_dir()]
    return max(installed, key=lambda p: (release(p.name), "-rc" not in p.name), default=None)


def identity() -> list[object]:
    """Changes when CmdStan is moved, which its executables do not survive, or set up anew."""
    folder = home()
    if folder is None or not (stanc := folder / "bin" / "stanc").is_file():
        return []
    settings = (folder / "make" / "local", Path.home() / ".config" / "stan" / "make.local")
    return [str(folder.resolve()), stanc.stat().st_size, *map(digest_if_present, settings)]


def version(home: Path) -> str | None:
    try:
        makefile = (home / "makefile").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    match = re.search(r"^CMDSTAN_VERSION := (\S+)", makefile, re.MULTILINE)
    return match[1] if match else None


def executable_version(executable: Path) -> str:
    return ".".join(_VERSION.findall(executable_info(executable)))


def executable_info(executable: Path) -> str:
    """What a built model says of itself; any other file is refused."""
    require_file(executable)
    remedy = "Name a .stan file, or an executable that CmdStan built for this machine."
    try:
        answer = subprocess.run(
            [executable.absolute(), "info"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
        )
    except OSError as error:
        raise InputError(f"{executable}: cannot be run ({error.strerror}). {remedy}") from None
    except subprocess.TimeoutExpired:
        raise InputError(f"{executable}: gave no answer to `info`. {remedy}") from None
    if len(_VERSION.findall(answer.stdout)) != 3:
        said = answer.stderr.strip().partition("\n")[0] or "it reports no Stan version"
        raise InputError(f"{executable}: does not run as a CmdStan model ({said}). {remedy}")
    return answer.stdout


def version_problem(cmdstan: str, cmdstanpy: str) -> str | None:
    if release(cmdstan) < _OLDEST:
        return (
            f"CmdStan {cmdstan} is too old: 2.33 or later is needed. "
            "Run `python -m cmdstanpy.install_cmdstan`."
        )
    if release(cmdstanpy) >= (2,) and release(cmdstan) < _OLDEST_FOR_CMDSTANPY_2:
        return (
            f"cmdstanpy {cmdstanpy} needs CmdStan 2.37 or later, but this is CmdStan {cmdstan}. "
            "Run `pip install 'cmdstanpy>=1.3,<2'` to keep it, "
            "or `python -m cmdstanpy.install_cmdstan` for a newer one."
        )
    return None


def make_problem() -> str | None:
    make = os.environ.get("MAKE", "make")
    if shutil.which(make) is None:
        return f"CmdStan needs `{make}`, which was not found. Install GNU Make and a C++ compiler."
    return None
