"""R-INLA's fitter. Importing this module embeds R in the process."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rpy2 import robjects
from rpy2.rinterface_lib.embedded import RRuntimeError

from sbcflow._engines.spatial.fitter import SpatialFitter
from sbcflow._engines.spatial.priors import PcScale, Priors
from sbcflow._engines.spatial.r_values import from_r, to_r
from sbcflow._engines.spatial.survey import Survey
from sbcflow._errors import SbcflowError
from sbcflow._protocol import FitError
from sbcflow._types import Array, Ints, Values


class RInlaFitter(SpatialFitter):
    def __init__(self, options: Mapping[str, Any], source: Path, verbose: bool) -> None:
        super().__init__(options)
        self._mode = options.get("mode", "compact")
        self._verbose = verbose
        # For the BLAS of the inla program, which its own thread setting does not reach.
        os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
        self._functions = robjects.r["new.env"]()
        try:
            robjects.r("suppressPackageStartupMessages(library(INLA))")
            robjects.r('inla.setOption(num.threads = "1:1")')
        except RRuntimeError as error:
            raise SbcflowError(f"R could not load INLA: {error}") from None
        robjects.r["sys.source"](str(source), envir=self._functions)

    def _sample(
        self, survey: Survey, priors: Priors, y: Ints, draws: int, seed: int
    ) -> tuple[dict[str, Array], list[str]]:
        asked = inla_priors(priors)
        arguments = {
            "y": y,
            "size": survey.household_size,
            "at_households": survey.at_clusters[survey.household_cluster],
            "mass": survey.spde.mass,
            "stiffness": survey.spde.stiffness,
            "priors": asked,
            "mode": self._mode,
            "verbose": self._verbose,
        }
        # R's integers are signed, and to INLA a seed of 0 or less means something else.
        r_seed = int(seed) % (2**31 - 1) + 1
        try:
            result = self._functions["fit_survey"](**{k: to_r(v) for k, v in arguments.items()})
            require_same_priors(asked, from_r(self._functions["priors_used"](result)))
            values = from_r(self._functions["draw_posterior"](result, int(draws), r_seed))
        except RRuntimeError as error:
            self._require_program()
            raise FitError("R-INLA failed: " + " ".join(str(error).split())) from None
        logits = values["beta0"] + survey.at_regions @ values.pop("field")
        values["prevalence"] = survey.prevalence(logits).T
        flags = ["mode_not_found"] if self._functions["mode_is_suspect"](result)[0] else []
        return values, flags

    def _require_program(self) -> None:
        """R-INLA blames the initial values when its program does not run at all."""
        if said := list(self._functions["program_problem"]()):
            raise SbcflowError(
                f"R-INLA's program does not start here. {' '.join(said)}\n"
                "Install a build for this system, with INLA::inla.binary.install() in R."
            )


def inla_priors(priors: Priors) -> Values:
    """The priors under R-INLA's names and parameters."""
    tau = priors.tau
    if isinstance(tau, PcScale):
        family, noise = "pc.prec", [1 / tau.rate, math.exp(-1)]
    else:
        family, noise = "loggamma", [tau.shape, tau.rate]
    return {
        "beta0": [priors.beta0.mean, priors.beta0.sd**-2],
        "field_family": "pcmatern",
        "field": [priors.range.rate, priors.sigma.rate, 2],
        "noise_family": family,
        "noise": noise,
    }


def require_same_priors(asked: Values, used: Values) -> None:
    """R-INLA ignores arguments that it does not know, and every fit would then be wrong."""
    for name, wanted in asked.items():
        found = used[name]
        if isinstance(wanted, str):
            same = found.replace(".", "") == wanted.replace(".", "")
        else:
            same = len(found) == len(wanted) and np.allclose(found, wanted, rtol=1e-8, atol=0)
        if not same:
            raise SbcflowError(
                f"R-INLA fitted with other priors than it was given: {name} is {found}, not "
                f"{wanted}. Use R-INLA 23.04.24, with which this engine is tested."
            )
