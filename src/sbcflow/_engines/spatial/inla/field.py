"""The prior of the latent vector: the field at the vertices that clusters touch, then a level.

The data see a few hundred vertices, so the rest of the mesh is marginalized once per range and
each fit works with small dense matrices. The level is beta0 plus most of the field's constant part.

The field's size is measured by its spread, the standard deviation across clusters. Data identify
that well, whereas in (range, sigma) the posterior is a narrow, bent ridge.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from sbcflow._engines.spatial.survey import Survey
from sbcflow._types import Floats

# Ranges lie on a lattice of rungs, so that fits share their matrices. Rungs are 0.2 apart in log
# range at first, and wider towards both ends, where the field's shape stops changing.
_RUNG = 0.1
_WIDENING = 2.0


@dataclass(frozen=True)
class Shape:
    """The field at one range, scaled to unit spread."""

    # Of the field at the touched vertices; only the lower triangle is valid.
    precision: Floats
    half_log_determinant: float
    # The field at the regions' vertices is kriging @ touched + residual @ standard normals.
    kriging: Floats
    residual: Floats
    spread_per_sigma: float
    # The part of the constant's variance, per sigma², that stays in the field so that its
    # covariance has full rank on any mesh; the rest goes to the level.
    kept_variance: float


class Field:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        touched = np.unique(survey.at_clusters.indices)
        in_regions = np.unique(survey.at_regions.indices)
        self._vertices = np.concatenate([touched, np.setdiff1d(in_regions, touched)])
        position = np.zeros(len(survey.spde.mass), dtype=np.intp)
        position[self._vertices] = np.arange(len(self._vertices))
        self._region_rows = position[in_regions]
        self.at_regions = survey.at_regions[:, in_regions]
        self._at_clusters = survey.at_clusters[:, touched]

        self.size = len(touched) + 1
        ones = np.ones((len(survey.cluster_xy), 1))
        # Takes the latent vector to the clusters' logits.
        self.predictor = sparse.hstack([self._at_clusters, ones], format="csr")
        self.predictor_t = self.predictor.T.tocsr()
        columns = self.predictor.indices.reshape(-1, 4)
        values = self.predictor.data.reshape(-1, 4)
        self._entries = (columns[:, :, None] * self.size + columns[:, None, :]).ravel()
        self._products = (values[:, :, None] * values[:, None, :]).reshape(-1, 16)

        edge = np.sqrt(np.median(survey.spde.mass[touched]))
        self._central_log_range = float(np.log(2 * edge))
        self._shapes: dict[int, Shape] = {}

    def range_at(self, rung: ArrayLike) -> Floats:
        warped = _WIDENING * np.sinh(_RUNG * np.asarray(rung))
        return np.asarray(np.exp(self._central_log_range + warped))

    def rung_of(self, range_: ArrayLike) -> Floats:
        warped = np.log(range_) - self._central_log_range
        return np.asarray(np.arcsinh(warped / _WIDENING) / _RUNG)

    def shape(self, rung: int) -> Shape:
        if rung not in self._shapes:
            self._shapes[rung] = self._shape(float(self.range_at(rung)))
        return self._shapes[rung]

    def posterior_factor(
        self, shape: Shape, spread: float, level_variance: float, curvature: Floats
    ) -> Floats:
        """The lower Cholesky factor of the prior's precision plus that of Gaussian observations."""
        precision = np.zeros((self.size, self.size), order="F")
        np.multiply(shape.precision, spread**-2, out=precision[:-1, :-1])
        precision[-1, -1] = 1 / level_variance
        np.add.at(precision.T.ravel(), self._entries, (curvature[:, None] * self._products).ravel())
        factor, failed = linalg.lapack.dpotrf(precision, lower=True, overwrite_a=True)
        if failed:
            raise linalg.LinAlgError("the latent precision is not positive definite")
        return np.asarray(factor)

    def _shape(self, range_: float) -> Shape:
        spde, touched = self.survey.spde, self.size - 1
        covariance = spde.varying_covariance(range_, self._vertices)
        kept = float(1 / (1 / spde.constant_variance(range_) + 1 / covariance.diagonal().mean()))
        at_clusters = self._at_clusters @ (self._at_clusters @ covariance[:touched, :touched]).T
        spread2 = at_clusters.diagonal().mean() - at_clusters.mean()
        root = linalg.cholesky((covariance + kept) / spread2, lower=True)
        leading, regional = root[:touched, :touched], root[self._region_rows]
        precision = linalg.lapack.dpotri(leading, lower=True)[0]
        return Shape(
            precision=precision,
            half_log_determinant=float(-np.log(leading.diagonal()).sum()),
            kriging=linalg.solve_triangular(leading, regional[:, :touched].T, "T", lower=True).T,
            residual=regional[:, touched:].copy(),
            spread_per_sigma=float(np.sqrt(spread2)),
            kept_variance=kept,
        )


@lru_cache(maxsize=1)
def field_of(survey: Survey) -> Field:
    return Field(survey)
