"""The embedded Stan engine: stanli, in this process, with no C++ toolchain."""

import importlib.metadata
import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbcflow._protocol import Fitter, Simulator


def problem(compiling: bool = True) -> str | None:
    if importlib.util.find_spec("stanli") is None:
        return "stanli is not installed. Run: pip install stanli==0.24.0"
    return None


def versions() -> dict[str, str]:
    return {"stanli": importlib.metadata.version("stanli")}


def build(source: Path, folder: Path) -> None:
    from sbcflow._engines.stanli_program import compile_program

    compile_program(source, folder)


def simulator(program: Path | str) -> "Simulator":
    from sbcflow._engines.stanli_program import StanliSimulator

    return StanliSimulator(Path(program))


def fitter(
    program: Path | str | None, algorithm: str, options: Mapping[str, Any], verbose: bool
) -> "Fitter":
    from sbcflow._engines.stanli_program import StanliFitter

    return StanliFitter(Path(str(program)), algorithm, options, verbose)
