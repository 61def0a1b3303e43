"""A CmdStan executable and what is known about it, kept in a folder that may be moved."""

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import cmdstanpy

from sbcflow._engines.cmdstan import installation
from sbcflow._engines.stan.source import stage
from sbcflow._errors import InputError, SbcflowError
from sbcflow._protocol import Declarations, Variable

_RECORD = "program.json"
_EXECUTABLE = "model"
# make splits and expands file names, so every program is compiled under this one.
_PLAIN_NAME = "sbcflow_program.stan"
_PLAIN_PATH = re.compile(r"[\w/.+-]+", re.ASCII)
_OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")


@dataclass(frozen=True)
class Program:
    executable: Path
    declarations: Declarations | None
    # The int and real variables that it writes; empty where no compiler has said.
    outputs: Mapping[str, Variable]
    # File names compiled into its messages, and what to show in their place.
    shown_as: Mapping[str, str]


def build(source: Path, folder: Path) -> None:
    """Compile a .stan file into `folder`, or note there where a built executable lies."""
    folder.mkdir(parents=True, exist_ok=True)
    record = _compile(source, folder) if source.suffix == ".stan" else _adopt(source)
    (folder / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")


def load(folder: Path) -> Program:
    record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    executable = folder.absolute() / record["executable"]
    if "info" not in record:
        return Program(executable, None, {}, {})
    info = record["info"]
    data = {name: _variable(entry) for name, entry in info["inputs"].items()}
    outputs = {
        name: _variable(entry)
        for block in _OUTPUT_BLOCKS
        for name, entry in info[block].items()
        if entry["type"] in ("int", "real")
    }
    declarations = Declarations(data, tuple(info["parameters"]))
    return Program(executable, declarations, outputs, record["shown_as"])


def reword(message: str, shown_as: Mapping[str, str]) -> str:
    for internal, shown in shown_as.items():
        message = message.replace(internal, shown)
    return message


def _variable(entry: Mapping[str, Any]) -> Variable:
    return Variable(entry["type"] == "int", entry["dimensions"])


def _adopt(executable: Path) -> dict[str, Any]:
    version = installation.executable_version(executable)
    if problem := installation.version_problem(version, metadata.version("cmdstanpy")):
        raise InputError(f"{executable}: {problem} A newer CmdStan must build the model again.")
    # Not copied: it may find its shared libraries relative to its own location.
    return {"executable": str(executable.resolve())}


def _compile(source: Path, folder: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="sbcflow-build-", dir=_plain_scratch()) as scratch:
        staged = stage(source, Path(scratch).resolve())
        staged = staged.rename(staged.with_name(_PLAIN_NAME))
        info = _info(staged, source)
        shown_as = {f"{staged.parent}/": "", _PLAIN_NAME: source.name}
        try:
            with cmdstanpy.disable_logging():
                built = cmdstanpy.compile_stan_file(
                    staged, stanc_options={"include-paths": [str(staged.parent)]}
                )
        except ValueError as error:
            console = "\n".join(reword(str(error), shown_as).strip().splitlines()[-30:])
            raise SbcflowError(
                f"{source}: the program is valid, but CmdStan could not build it:\n{console}\n"
                f"Check the C++ toolchain with `make build` in {cmdstanpy.cmdstan_path()}."
            ) from None
        shutil.move(built, folder / _EXECUTABLE)
    return {"executable": _EXECUTABLE, "info": info, "shown_as": shown_as}


def _plain_scratch() -> str:
    usual = str(Path(tempfile.gettempdir()).resolve())
    return usual if _PLAIN_PATH.fullmatch(usual) else "/tmp"


def _info(staged: Path, source: Path) -> Any:
    """stanc's list of declarations, which also finds mistakes before the slow C++ step."""
    stanc = Path(cmdstanpy.cmdstan_path(), "bin", "stanc")
    answer = subprocess.run(
        [stanc, "--info", f"--include-paths={staged.parent}", staged],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if answer.returncode:
        shown_as = {str(staged): str(source), str(staged.parent): str(source.parent)}
        raise InputError(
            f"{source}: Stan cannot compile this program. Correct it as stanc says:\n"
            + reword(answer.stderr, shown_as).strip()
        )
    return json.loads(answer.stdout)
