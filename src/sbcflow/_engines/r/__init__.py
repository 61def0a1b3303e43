"""A user's R functions as a simulator and a sampler."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from sbcflow._engines.base import Algorithm, Compile, Engine, Fingerprint
from sbcflow._engines.r import installation, sources
from sbcflow._inputs.references import split_function
from sbcflow._protocol import Fitter, Observer, Simulator

_FUNCTION = Algorithm("python", markov=True)


class R(Engine):
    name = family = "r"
    version = 1
    programs = "an R function, written file.R:function"
    traced = True
    megabytes = 600
    path_variables = ("R_LIBS", "R_LIBS_USER")
    seed_advice = "Do not call set.seed; for another generator, take the argument `seed`."
    data_advice = "If it reads data other than by data$name, list their names under `observed`."

    def takes(self, reference: str) -> bool:
        file, function = split_function(reference)
        return file.suffix in (".R", ".r") and function is not None

    def algorithm(self, stated: str) -> Algorithm | None:
        return _FUNCTION if self.takes(stated) else None

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        return sources.fingerprint(reference)

    def installation(self, reference: str | None) -> Any:
        return installation.versions(*sources.packages(split_function(str(reference))[0]))

    def problem(self, reference: str | None = None) -> str | None:
        return None if installation.versions() else installation.NO_R

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return self.installation(reference) if reference else installation.versions()

    def label(self, reference: str | None, algorithm: Algorithm) -> str:
        return f"R {Path(str(reference)).name}"

    def simulator(self, program: str) -> Simulator:
        from sbcflow._engines.python.programs import PythonSimulator
        from sbcflow._engines.r.programs import load_function

        return PythonSimulator(program, load_function)

    def function(self, reference: str, *roles: str) -> Callable[..., Any]:
        from sbcflow._engines.r.programs import load_function

        return load_function(reference, *roles)

    def observer(self, program: str) -> Observer:
        from sbcflow._engines.python.programs import PythonObserver
        from sbcflow._engines.r.programs import load_function

        return PythonObserver(program, load_function)

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.r.programs import RFitter

        assert program
        return RFitter(program, options)
