"""The embedded engine's fitter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sbcflow._engines.spatial.fitter import SpatialFitter
from sbcflow._engines.spatial.inla.explore import Exploration
from sbcflow._engines.spatial.inla.field import field_of
from sbcflow._engines.spatial.inla.households import INTEGRALS
from sbcflow._engines.spatial.inla.likelihood import Counts
from sbcflow._engines.spatial.inla.sample import sample
from sbcflow._engines.spatial.priors import Priors
from sbcflow._engines.spatial.survey import Survey
from sbcflow._protocol import FitError
from sbcflow._types import Array, Ints


class EmbeddedFitter(SpatialFitter):
    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__(options)
        self._integral = INTEGRALS[options.get("households", "laplace")]

    def _sample(
        self, survey: Survey, priors: Priors, y: Ints, draws: int, seed: int
    ) -> tuple[dict[str, Array], list[str]]:
        counts = Counts(
            survey.household_cluster,
            survey.household_size,
            y,
            len(survey.cluster_xy),
            self._integral,
        )
        try:
            found = Exploration(field_of(survey), counts, priors)
            return sample(found, draws, np.random.default_rng(seed)), []
        except np.linalg.LinAlgError as error:
            raise FitError(f"the Laplace approximation broke down: {error}") from error
