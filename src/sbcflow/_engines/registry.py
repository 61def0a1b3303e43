"""The engines by name."""

from sbcflow._engines.base import Algorithm, Engine
from sbcflow._engines.cmdstan import CmdStan
from sbcflow._engines.numpyro import NumPyro
from sbcflow._engines.pymc import Bambi, PyMC
from sbcflow._engines.python import Python
from sbcflow._engines.r import R
from sbcflow._engines.spatial import EmbeddedInla, RInla
from sbcflow._engines.stanli import Stanli
from sbcflow._engines.stored import Stored
from sbcflow._specs import FitSpec

ENGINES: dict[str, Engine] = {
    engine.name: engine
    for engine in (
        *(Stanli(), CmdStan(), EmbeddedInla(), RInla(), Python(), R()),
        *(PyMC(), Bambi(), NumPyro(), Stored()),
    )
}
INPUTS = {given.setting: given for engine in ENGINES.values() for given in engine.inputs}
# For each plot that an engine brings, the input that it shows.
PLOTTED_INPUTS = {plot: given for given in INPUTS.values() for plot in given.plots}


def engines_for(reference: str) -> list[Engine]:
    """Those that can run a program."""
    return [engine for engine in ENGINES.values() if engine.takes(reference)]


def algorithm_of(fit: FitSpec) -> Algorithm:
    algorithm = ENGINES[fit.model.engine].algorithm(fit.algorithm or fit.title)
    assert algorithm
    return algorithm
