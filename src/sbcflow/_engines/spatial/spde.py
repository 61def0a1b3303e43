"""The Matérn field of smoothness 1 on a mesh (Lindgren, Rue and Lindström, 2011).

With lumped mass matrix C, stiffness matrix G and K = kappa² C + G, the values at the vertices
have covariance 4 pi kappa² sigma² K⁻¹ C K⁻¹, where kappa² = 8 / range².
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from sbcflow._engines.spatial.mesh import signed_areas
from sbcflow._types import Floats, Ints


class Spde:
    def __init__(self, vertices: Floats, triangles: Ints) -> None:
        corners = vertices[triangles]
        areas = np.abs(signed_areas(corners))
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        local = opposite @ opposite.transpose(0, 2, 1) / (4 * areas[:, None, None])
        rows, columns = np.repeat(triangles, 3, axis=1), np.tile(triangles, 3)
        size = len(vertices)
        self.mass = np.bincount(triangles.ravel(), np.repeat(areas / 3, 3), size)
        self.stiffness = sparse.csc_array(
            (local.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size)
        )

    def constant_variance(self, range_: Floats | float) -> Floats:
        """The variance, at sigma = 1, of the field's mean over the mesh.

        That mean is independent of the rest of the field. It grows without bound with the range
        and would swamp the rest in floating point, so the two are computed apart.
        """
        return np.asarray(np.pi * np.square(range_) / (2 * self.mass.sum()))

    def varying_covariance(self, range_: float, vertices: Ints) -> Floats:
        """The covariance at `vertices`, at sigma = 1, of the field less its mean over the mesh."""
        picks = np.zeros((len(self.mass), len(vertices)), order="F")
        picks[vertices, np.arange(len(vertices))] = 1
        root = np.sqrt(self.mass)[:, None] * self._smooth(range_, picks)
        return root.T @ root

    def draw(self, range_: float, sigma: float, rng: np.random.Generator) -> Floats:
        """One field at all vertices."""
        noise = np.sqrt(self.mass) * rng.standard_normal(len(self.mass))
        constant = np.sqrt(self.constant_variance(range_)) * rng.standard_normal()
        return np.asarray(sigma * (constant + self._smooth(range_, noise[:, None])[:, 0]))

    def _smooth(self, range_: float, loads: Floats) -> Floats:
        """sqrt(4 pi) kappa K⁻¹ applied to the part of each column that sums to zero."""
        kappa2 = 8 / range_**2
        area = self.mass.sum()
        # Below this floor K is numerically singular, and kappa no longer affects the solution.
        operator = self.stiffness + sparse.diags_array(max(kappa2, 1e-6 / area) * self.mass)
        factor = splu(
            operator.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        balanced = loads - np.outer(self.mass / area, loads.sum(axis=0))
        return np.asarray(np.sqrt(4 * np.pi * kappa2) * factor.solve(balanced))
