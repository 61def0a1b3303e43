"""A user's Python functions as a simulator and a sampler."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sbcflow._engines.base import Algorithm, Compile, Engine, Fingerprint
from sbcflow._inputs.references import split_function
from sbcflow._protocol import Fitter, Observer, Simulator

# Whether a function's draws are a chain is not known, so they are treated as one.
_FUNCTION = Algorithm("python", markov=True)


class Python(Engine):
    name = family = "python"
    version = 2
    programs = "a Python function, written file.py:function"
    traced = True
    preload = (f"{__name__}.programs",)
    seed_advice = "Draw from `rng`, and set no seed of your own."
    data_advice = (
        "If it lacks simulated data that it reads other than by data[name], list their names "
        "under `observed`."
    )

    def takes(self, reference: str) -> bool:
        file, function = split_function(reference)
        return file.suffix == ".py" and function is not None

    def algorithm(self, stated: str) -> Algorithm | None:
        return _FUNCTION if self.takes(stated) else None

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        from sbcflow._engines.python.fingerprint import function_fingerprint

        return function_fingerprint(reference)

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return {"Python": sys.version.split()[0]}

    def label(self, reference: str | None, algorithm: Algorithm) -> str:
        return f"Python {Path(str(reference)).name}"

    def simulator(self, program: str) -> Simulator:
        from sbcflow._engines.python.programs import PythonSimulator

        return PythonSimulator(program)

    def function(self, reference: str, *roles: str) -> Callable[..., Any]:
        from sbcflow._engines.python.loading import load_function

        return load_function(reference, *roles)

    def observer(self, program: str) -> Observer:
        from sbcflow._engines.python.programs import PythonObserver

        return PythonObserver(program)

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.python.programs import PythonFitter

        assert program
        return PythonFitter(program, options)
