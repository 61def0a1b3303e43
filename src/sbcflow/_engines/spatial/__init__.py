"""The disease-mapping model of the paper's section 6.4: its survey, simulator and two engines."""

from collections.abc import Mapping
from typing import Any, ClassVar

from sbcflow import __version__
from sbcflow._engines.base import Algorithm, Engine, Input, Plot
from sbcflow._engines.spatial import r_installation
from sbcflow._errors import InputError
from sbcflow._protocol import Fitter

DESIGN = Input(
    "design",
    built_in=("synthetic",),
    load="_engines.spatial.design:load_design",
    version=1,
    label="design_label",
    plots={"map": Plot("The design and one simulated field", "_engines.spatial.map:survey_map")},
)


class _Inla(Engine):
    family = "inla"
    algorithms: ClassVar = {"inla": Algorithm("inla")}
    inputs = (DESIGN,)
    libraries = ("numpy", "scipy")


class EmbeddedInla(_Inla):
    """The INLA method on NumPy and SciPy. It is not R-INLA."""

    name = "embedded-inla"
    version = 1
    choice = "embedded"

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return {"embedded INLA (sbcflow)": __version__}

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        from sbcflow._engines.spatial.inla.fitter import EmbeddedFitter

        _refuse(options, "mode", "r-inla")
        return EmbeddedFitter(options)


class RInla(_Inla):
    """The real R-INLA, through rpy2. R is embedded only once a fitter is made."""

    name = "r-inla"
    version = 1
    choice = "r-inla"
    environment = "r-inla"
    megabytes = 1000
    path_variables = ("R_LIBS", "R_LIBS_USER")

    def problem(self, reference: str | None = None) -> str | None:
        return r_installation.problem()

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return r_installation.versions()

    def fitter(
        self, program: str | None, algorithm: str | None, options: Mapping[str, Any], verbose: bool
    ) -> Fitter:
        _refuse(options, "households", "embedded")
        if reason := self.problem():
            raise InputError(f"The engine r-inla cannot run: {reason}")
        from sbcflow._engines.spatial.r_fitter import RInlaFitter

        return RInlaFitter(options, r_installation.MODEL_SOURCE, verbose)


def _refuse(options: Mapping[str, Any], option: str, owner: str) -> None:
    """The schema allows the options of both engines."""
    if option in options:
        raise InputError(
            f"options.{option} is the other INLA engine's. Remove it, or set `engine: {owner}`."
        )
