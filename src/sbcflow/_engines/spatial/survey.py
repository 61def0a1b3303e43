"""A design's arrays as the matrices that the simulator and the engines work with."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from sbcflow._engines.spatial.spde import Spde
from sbcflow._errors import InputError, listing
from sbcflow._protocol import MissingData
from sbcflow._types import Floats, Ints

_KEYS = (
    "cluster_xy",
    "cluster_corners",
    "cluster_weights",
    "household_cluster",
    "household_size",
    "region_index",
    "region_corners",
    "region_weights",
    "mesh_xy",
    "mesh_triangles",
)
_latest: dict[bytes, "Survey"] = {}


class Survey:
    def __init__(self, data: Mapping[str, Any]) -> None:
        self.cluster_xy: Floats = np.array(data["cluster_xy"], dtype=float)
        self.household_cluster: Ints = np.array(data["household_cluster"], dtype=np.int64)
        self.household_size: Ints = np.array(data["household_size"], dtype=np.int64)
        vertices = np.asarray(data["mesh_xy"], dtype=float)
        self.spde = Spde(vertices, np.asarray(data["mesh_triangles"], dtype=np.int64))
        # Both take values at the vertices to values at points.
        self.at_clusters = _projector(data, "cluster", len(vertices))
        self.at_regions = _projector(data, "region", len(vertices))
        region = np.asarray(data["region_index"], dtype=np.int64)
        self._region_mean = sparse.csr_array(
            (1 / np.bincount(region)[region], (region, np.arange(len(region))))
        )

    def prevalence(self, logits: Floats) -> Floats:
        """Each region's average, given logits at the regions' points along axis 0."""
        return np.asarray(self._region_mean @ expit(logits))

    def positives(self, data: Mapping[str, Any]) -> Ints:
        """The counts `y` of a data set, checked against the households."""
        if "y" not in data:
            raise MissingData("y")
        y, size = np.asarray(data["y"], dtype=float), self.household_size
        if y.shape != size.shape:
            raise InputError(
                f"'y' has shape {y.shape}, but the design has {len(size)} households. "
                "Give one count for each household."
            )
        wrong = np.flatnonzero(~((y >= 0) & (y <= size) & (y == np.round(y))))
        if wrong.size:
            first = wrong[0]
            raise InputError(
                f"y[{first + 1}] is {y[first]:g} in a household of {size[first]}. "
                "Give whole numbers from 0 to the household's size."
            )
        return y.astype(np.int64)


def survey_of(data: Mapping[str, Any]) -> Survey:
    """The survey in `data`; the same object for as long as the design stays the same."""
    missing = [key for key in _KEYS if key not in data]
    if missing:
        raise InputError(
            f"The spatial model's data lacks {listing(missing, 3)}. Set the experiment's `design` "
            "to 'synthetic', a folder of CSV files or an RData file."
        )
    digest = hashlib.sha256(b"|".join(np.asarray(data[key]).tobytes() for key in _KEYS)).digest()
    if digest not in _latest:
        _latest.clear()
        _latest[digest] = Survey(data)
    return _latest[digest]


def _projector(data: Mapping[str, Any], kind: str, vertices: int) -> sparse.csr_array:
    corners = np.asarray(data[f"{kind}_corners"], dtype=np.int64)
    rows = np.repeat(np.arange(len(corners)), 3)
    weights = np.asarray(data[f"{kind}_weights"], dtype=float).ravel()
    return sparse.csr_array((weights, (rows, corners.ravel())), shape=(len(corners), vertices))
