"""A CmdStan executable and what is known about it, kept in a folder that may be moved."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from sbcflow._engines.cmdstan import installation
from sbcflow._engines.cmdstan.building import compile_program, declared
from sbcflow._errors import InputError
from sbcflow._protocol import Declarations, Variable

_RECORD = "program.json"
_EXECUTABLE = "model"
_LONGEST_MESSAGE = 1000
_OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")


@dataclass(frozen=True)
class Program:
    executable: Path
    declarations: Declarations | None
    # The variables that it writes; empty where no compiler has said.
    outputs: Mapping[str, Variable]
    # File names compiled into its messages, and what to show in their place.
    shown_as: Mapping[str, str]
    has_server: bool = False

    def presentable(self, message: str) -> str:
        """With the user's file names in place of ours."""
        for internal, shown in self.shown_as.items():
            message = message.replace(internal, shown)
        return message[:_LONGEST_MESSAGE]


def build(source: Path, folder: Path, options: Mapping[str, Any]) -> None:
    """Compile a .stan file into `folder`, or note there where a built executable lies."""
    folder.mkdir(parents=True, exist_ok=True)
    if source.suffix == ".stan":
        record = compile_program(source, folder / _EXECUTABLE, options)
    else:
        record = _record_of_executable(source, "STAN_THREADS" in options.get("cpp_options", ()))
    (folder / _RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")


def load(folder: Path) -> Program:
    record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
    executable = folder.absolute() / record.get("executable", _EXECUTABLE)
    if "info" not in record:
        return Program(executable, None, {}, {})
    info = record["info"]
    data = {name: declared(entry) for name, entry in info["inputs"].items()}
    outputs = {
        name: declared(entry) for block in _OUTPUT_BLOCKS for name, entry in info[block].items()
    }
    declarations = Declarations(data, tuple(info["parameters"]), tuple(record["flat"]))
    return Program(executable, declarations, outputs, record["shown_as"], record["has_server"])


def _record_of_executable(executable: Path, threaded: bool) -> dict[str, Any]:
    version = installation.executable_version(executable)
    if problem := installation.version_problem(version, metadata.version("cmdstanpy")):
        raise InputError(f"{executable}: {problem} A newer CmdStan must build the model again.")
    if threaded and "STAN_THREADS=true" not in installation.executable_info(executable):
        raise InputError(
            f"{executable} was built without threads. Build it with STAN_THREADS=true, or name "
            "its .stan file."
        )
    # Not copied: it may find its shared libraries relative to its own location.
    return {"executable": str(executable.resolve())}
