"""The embedded Stan engine: stanli, in this process, with no C++ toolchain."""

import importlib.util
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._engines.base import Compile, Engine
from sbcflow._engines.stan import StanEngine
from sbcflow._errors import EngineGapError
from sbcflow._inputs.installed import version_of
from sbcflow._protocol import Derivation, Fitter, Observer, Request, Simulator, Target


class Stanli(StanEngine):
    name = "stanli"
    version = 9
    choice = "embedded"
    preload = tuple(f"{__name__}.{module}" for module in ("building", "program", "target"))

    def problem(self, reference: str | None = None) -> str | None:
        if importlib.util.find_spec("stanli") is None:
            return "stanli is not installed. Run: pip install stanli==0.24.0"
        return None

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return {"stanli": version_of("stanli") or "unknown"}

    def build(self, source: Path, folder: Path, compile: Compile | None = None) -> None:
        from sbcflow._engines.stanli.building import compile_program
        from sbcflow._stan.language.parsing import refusing_depth

        include_paths = (compile or {}).get("include_paths", ())
        with refusing_depth(source, include_paths):
            compile_program(source, folder, include_paths)

    def simulator(self, program: str) -> Simulator:
        from sbcflow._engines.stanli.program import StanliSimulator

        return StanliSimulator(Path(program))

    def observer(self, program: str) -> Observer:
        from sbcflow._engines.stanli.program import StanliSimulator

        return StanliSimulator(Path(program))

    def derive(self, request: Request) -> Derivation:
        return self.derive_with(request, [self])

    def derive_with(self, request: Request, engines: Sequence[Engine]) -> Derivation:
        """Its compiler always finds the types; the first of `engines` that can does the check."""
        from sbcflow._engines.stanli.building import calls_in, checked_program
        from sbcflow._engines.stanli.built import lacking
        from sbcflow._stan.language.parsing import refusing_depth
        from sbcflow._stan.simulator_generation.generate import derive

        include_paths = request.compile.get("include_paths", ())
        try:
            with refusing_depth(request.source, include_paths):
                program = checked_program(request.source, include_paths)
                return derive(program, request, engines)
        except EngineGapError as gap:
            if not gap.function:
                raise
            # With the lines of the user's program, not those of ours.
            raise lacking(gap.function, calls_in(program)) from None

    def target(self, program: str) -> Target:
        from sbcflow._engines.stanli.target import StanliTarget

        return StanliTarget(Path(program))

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.stanli.program import StanliFitter

        assert program and algorithm
        return StanliFitter(Path(program), algorithm, options, verbose)
