"""What the engines have in common whose models are written in Python, with a library."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from sbcflow._engines.base import Compile, Engine, Fingerprint
from sbcflow._inputs.installed import version_of
from sbcflow._inputs.references import split_function
from sbcflow._protocol import Derivation, Fitter, Observer, Request, Simulator, Target


class LibraryEngine(Engine):
    family = "library"
    programs = "a PyMC, Bambi or NumPyro model, written file.py:function"
    takes_model = traced = compiles = True
    megabytes = 1000
    has_target = draws_apart = True
    # Titles by distribution. The first is the library; the others need not be installed.
    distributions: ClassVar[Mapping[str, str]]
    # `module:class`, a subclass of `Written`.
    written: ClassVar[str]

    def takes(self, reference: str) -> bool:
        file, function = split_function(reference)
        return file.suffix == ".py" and function is not None

    def derives(self, reference: str) -> bool:
        return self.takes(reference)

    def recognises(self, reference: str) -> bool:
        from sbcflow._engines.python.fingerprint import function_fingerprint

        return self.is_among(function_fingerprint(reference).imported)

    def is_among(self, modules: Collection[str]) -> bool:
        return self.name in modules

    def fingerprint(self, reference: str, compile: Compile) -> Fingerprint:
        from sbcflow._engines.python.fingerprint import function_fingerprint

        return function_fingerprint(reference)

    def problem(self, reference: str | None = None) -> str | None:
        if version_of(self.name):
            return None
        return (
            f"{self.distributions[self.name]} is not installed. In a clone of sbcflow, run: "
            f'pip install ".[{self.name}]"'
        )

    def versions(self, reference: str | None = None) -> dict[str, str]:
        found = {title: version_of(name) for name, title in self.distributions.items()}
        return {title: version for title, version in found.items() if version}

    def derive(self, request: Request) -> Derivation:
        from sbcflow._engines.library.simulator_generation import derive

        return derive(self.written, request)

    def simulator(self, program: str) -> Simulator:
        from sbcflow._engines.library.programs import Drawing

        return Drawing(self.written, program)

    def observer(self, program: str) -> Observer:
        from sbcflow._engines.library.programs import Drawing

        return Drawing(self.written, program)

    def target(self, program: str) -> Target:
        from sbcflow._engines.library.programs import LibraryTarget

        return LibraryTarget(self.written, program)

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.library.programs import LibraryFitter

        assert program and algorithm
        return LibraryFitter(self.written, program, algorithm, options)
