"""Reading a survey design from a folder of CSV files or from the authors' RData file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from sbcflow._engines.spatial.mesh import signed_areas
from sbcflow._errors import InputError, listing
from sbcflow._inputs.delimited import read_table
from sbcflow._inputs.r_objects import read_r_objects
from sbcflow._inputs.tables import Table
from sbcflow._inputs.text import read_bytes
from sbcflow._types import Array, Floats, Ints

_COLUMNS = {
    "clusters.csv": ("cluster", "x", "y"),
    "households.csv": ("cluster", "size"),
    "regions.csv": ("region", "x", "y"),
    "mesh_vertices.csv": ("x", "y"),
    "mesh_triangles.csv": ("v0", "v1", "v2"),
}
_R_OBJECTS = ("loc.unique", "m", "N", "points.mc", "mesh")


def read_folder(folder: Path) -> dict[str, Array]:
    clusters, households, regions = (
        _table(folder, name) for name in ("clusters.csv", "households.csv", "regions.csv")
    )
    sizes = households.integers("size")
    if rows := np.flatnonzero(sizes < 1).tolist():
        row = rows[0]
        raise InputError(
            f"{households.where(row)}: the size is {sizes[row]}. Remove households with no one."
        )
    design: dict[str, Array] = {
        "cluster_xy": _points(clusters),
        "household_cluster": _cluster_rows(clusters, households),
        "household_size": sizes,
        "region_xy": _points(regions),
        "region_index": np.unique(regions.integers("region"), return_inverse=True)[1],
    }
    if (folder / "mesh_vertices.csv").exists() or (folder / "mesh_triangles.csv").exists():
        vertices = _table(folder, "mesh_vertices.csv")
        triangles = _table(folder, "mesh_triangles.csv")
        design["mesh_xy"] = _points(vertices)
        design["mesh_triangles"] = np.column_stack(
            [triangles.integers(column) for column in _COLUMNS["mesh_triangles.csv"]]
        )
        _check_mesh(design["mesh_xy"], design["mesh_triangles"], vertices.where, triangles.where)
    return design


def read_rdata(path: Path) -> dict[str, Array]:
    remedy = "Give a file like the authors' sbc_inla.RData, or a folder of CSV files."
    objects = read_r_objects(read_bytes(path), path)
    missing = [name for name in _R_OBJECTS if not isinstance(objects, dict) or name not in objects]
    if missing:
        raise InputError(f"{path} lacks the objects {listing(missing)}. {remedy}")
    try:
        regions = [_r_points(points) for points in objects["points.mc"]]
        clusters = _r_points(objects["loc.unique"])
        design: dict[str, Array] = {
            "cluster_xy": clusters,
            "household_cluster": np.repeat(np.arange(len(clusters)), _r_counts(objects["m"])),
            "household_size": _r_counts(objects["N"]),
            "region_xy": np.vstack(regions),
            "region_index": np.repeat(np.arange(len(regions)), [len(xy) for xy in regions]),
            "mesh_xy": _r_points(objects["mesh"]["loc"]),
            "mesh_triangles": _r_counts(objects["mesh"]["graph"]["tv"]).reshape(-1, 3) - 1,
        }
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} does not hold a survey design ({error}). {remedy}") from None
    if design["household_size"].shape != design["household_cluster"].shape:
        raise InputError(f"{path}: N does not have sum(m) entries, one per household. {remedy}")
    _check_mesh(
        design["mesh_xy"],
        design["mesh_triangles"],
        lambda row: f"{path}, mesh vertex {row + 1}",
        lambda row: f"{path}, mesh triangle {row + 1}",
    )
    return design


def _r_points(matrix: object) -> Floats:
    points = np.asarray(matrix, dtype=float)[:, [0, 1]]
    if not np.isfinite(points).all():
        raise ValueError("a coordinate is missing")
    return np.ascontiguousarray(points)


def _r_counts(vector: object) -> Ints:
    values = np.asarray(vector, dtype=float)
    if not np.all((values >= 1) & (values == np.round(values))):
        raise ValueError("a count or index is not a positive whole number")
    return values.astype(np.int64)


def _table(folder: Path, name: str) -> Table:
    if not (folder / name).is_file():
        other_way = ", or remove the other mesh file" if name.startswith("mesh") else ""
        raise InputError(
            f"{folder} has no {name}. Add it with the columns {listing(_COLUMNS[name])}{other_way}."
        )
    return read_table(folder / name, expected=_COLUMNS[name])


def _points(table: Table) -> Floats:
    points = np.column_stack([table.numbers("x"), table.numbers("y")])
    if rows := np.flatnonzero(~np.isfinite(points).all(axis=1)).tolist():
        raise InputError(f"{table.where(rows[0])}: a coordinate is not finite. Give numbers.")
    return points


def _cluster_rows(clusters: Table, households: Table) -> Ints:
    """For each household, the row of its cluster."""
    rows: dict[int, int] = {}
    for row, cluster in enumerate(clusters.integers("cluster").tolist()):
        if rows.setdefault(cluster, row) != row:
            raise InputError(
                f"{clusters.where(row)}: cluster {cluster} appears twice. Give each one row."
            )
    wanted = households.integers("cluster").tolist()
    for row, cluster in enumerate(wanted):
        if cluster not in rows:
            raise InputError(
                f"{households.where(row)}: cluster {cluster} is not in clusters.csv. "
                "Add it there, or correct the number."
            )
    return np.array([rows[cluster] for cluster in wanted], dtype=np.int64)


def _check_mesh(
    vertices: Floats,
    triangles: Ints,
    vertex_at: Callable[[int], str],
    triangle_at: Callable[[int], str],
) -> None:
    unknown = ((triangles < 0) | (triangles >= len(vertices))).any(axis=1)
    if rows := np.flatnonzero(unknown).tolist():
        raise InputError(
            f"{triangle_at(rows[0])}: a corner is not among the {len(vertices)} vertices. "
            "In CSV files, number the vertices from 0."
        )
    areas = np.abs(signed_areas(vertices[triangles]))
    if rows := np.flatnonzero(areas <= 1e-12 * areas.max()).tolist():
        raise InputError(f"{triangle_at(rows[0])}: the triangle has no area. Remove it.")
    if rows := np.setdiff1d(np.arange(len(vertices)), triangles).tolist():
        raise InputError(f"{vertex_at(rows[0])}: no triangle uses this vertex. Remove it.")
