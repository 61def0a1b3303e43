"""Triangular meshes: building one around a survey, and finding points in one."""

import numpy as np
from scipy.spatial import Delaunay

from sbcflow._types import Floats, Ints

# As fractions of the survey's width, after the authors' mesh: the fine part reaches about 2
# degrees beyond Kenya's 9, and the boundary, which inflates the variance near it, about 7.
FINE_MARGIN = 0.2
OUTER_MARGIN = 0.78
FINE_VERTICES = 1220
RIM_VERTICES = 24


def build_mesh(points: Floats) -> tuple[Floats, Ints]:
    """About 1500 vertices and their triangles: equilateral near `points`, coarser outwards."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    width = np.ptp(points, axis=0).max()
    unit = (points - centre) / width
    radius = np.hypot(*unit.T).max() + OUTER_MARGIN

    trial_edge = 0.02
    trial, _ = _lattice(trial_edge, radius)
    covered = np.sum(_distance_to_hull(trial, unit) < FINE_MARGIN)
    edge = trial_edge * np.sqrt(covered / FINE_VERTICES)

    lattice, steps = _lattice(edge, radius)
    beyond = (_distance_to_hull(lattice, unit) - FINE_MARGIN) / edge
    # Each band keeps every second point of the one within, so no triangle is thin.
    stride = 2 ** np.digitize(beyond, [0, 4])
    kept = (steps % stride[:, None] == 0).all(axis=1) & (np.hypot(*lattice.T) < radius - 3 * edge)
    vertices = np.vstack([lattice[kept], radius * _directions(RIM_VERTICES)])
    return centre + width * vertices, Delaunay(vertices).simplices.astype(np.int64)


def locate(points: Floats, vertices: Floats, triangles: Ints) -> tuple[Ints, Floats]:
    """The corners of each point's triangle and its barycentric weights, NaN outside the mesh."""
    from matplotlib.tri import Triangulation  # Slow to import, and only a design's loader locates.

    corners = triangles.copy()
    clockwise = signed_areas(vertices[triangles]) < 0
    corners[clockwise] = corners[clockwise, ::-1]
    finder = Triangulation(vertices[:, 0], vertices[:, 1], corners).get_trifinder()
    found = np.asarray(finder(*points.T), dtype=np.intp)
    corners = corners[found]
    weights = np.empty(corners.shape)
    for corner in range(3):
        part = vertices[corners]
        part[:, corner] = points
        weights[:, corner] = signed_areas(part) / signed_areas(vertices[corners])
    weights[found < 0] = np.nan
    return corners, weights


def signed_areas(corners: Floats) -> Floats:
    """Areas of triangles given as (triangles, 3, 2); negative for clockwise corners."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return np.asarray(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def _directions(count: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _distance_to_hull(points: Floats, cloud: Floats) -> Floats:
    """By supporting lines, which also serves a cloud that lies on one line."""
    normals = _directions(48).T
    return np.asarray((points @ normals - (cloud @ normals).max(axis=0)).max(axis=1))


def _lattice(edge: float, radius: float) -> tuple[Floats, Ints]:
    """An equilateral lattice that covers a disc, with each point's integer coordinates."""
    reach = int(1.2 * radius / edge) + 1
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    return edge * steps @ np.array([[1, 0], [0.5, np.sqrt(0.75)]]), steps
