"""What the fitters of the two INLA engines have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbcflow._engines.spatial.priors import Priors, check_priors, read_priors
from sbcflow._engines.spatial.survey import Survey, survey_of
from sbcflow._protocol import Declarations, Draws, FitError, Fitter, Variable
from sbcflow._types import Array, Ints, Values


class SpatialFitter(Fitter):
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._override = options.get("priors", {})
        check_priors(self._override, "options.priors")

    @property
    def declarations(self) -> Declarations:
        counts = Variable(integer=True, dimensions=1)
        return Declarations({"y": counts}, ("beta0", "range", "sigma", "tau"))

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        survey, priors = survey_of(data), read_priors(data, self._override)
        y = survey.positives(data)
        values, flags = self._sample(survey, priors, y, draws, seed)
        for name, value in values.items():
            if not np.isfinite(value).all():
                raise FitError(f"the draws of {name} are not all finite")
        if not y.any() or (y == survey.household_size).all():
            # The likelihood then has no peak, and no Gaussian resembles the posterior.
            flags.append("one_outcome")
        return Draws({name: value[None] for name, value in values.items()}, flags=flags)

    @abstractmethod
    def _sample(
        self, survey: Survey, priors: Priors, y: Ints, draws: int, seed: int
    ) -> tuple[dict[str, Array], list[str]]:
        """Draws along axis 0, and reasons to distrust them."""
