"""Survey designs: where the clusters are, who lives in them, the regions, and the mesh."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from sbcflow._engines.spatial.design_files import read_folder, read_rdata
from sbcflow._engines.spatial.mesh import build_mesh, locate
from sbcflow._engines.spatial.synthetic import synthetic_survey
from sbcflow._errors import InputError
from sbcflow._types import Array


def load_design(source: str) -> dict[str, Array | str]:
    """The design "synthetic", or that in a folder of CSV files or an RData file."""
    if source == "synthetic":
        return complete_design(synthetic_survey(), "synthetic survey", source)
    path = Path(source)
    reader: Callable[[Path], dict[str, Array]]
    if path.is_dir():
        reader, name = read_folder, path.resolve().name
    elif path.is_file() and path.suffix.lower() in (".rdata", ".rda"):
        reader, name = read_rdata, path.stem
    else:
        cause = "is neither a folder nor an RData file" if path.exists() else "does not exist"
        raise InputError(
            f"The design {source} {cause}. Give 'synthetic', a folder with clusters.csv, "
            "households.csv and regions.csv, or an .RData file."
        )
    return complete_design(reader(path), f"survey design '{name}'", source)


def complete_design(survey: Mapping[str, Array], label: str, source: str) -> dict[str, Array | str]:
    """Add a mesh if there is none, and the place of every cluster and region point in it."""
    design = dict(survey)
    if not np.ptp(design["cluster_xy"], axis=0).any():
        raise InputError(f"{source}: all clusters are at one place. Give at least two locations.")
    if "mesh_xy" not in design:
        points = np.vstack([design["cluster_xy"], design["region_xy"]])
        design["mesh_xy"], design["mesh_triangles"] = build_mesh(points)
    for kind in ("cluster", "region"):
        points = design[f"{kind}_xy"]
        try:
            corners, weights = locate(points, design["mesh_xy"], design["mesh_triangles"])
        except RuntimeError:
            raise InputError(
                f"{source}: the mesh's triangles overlap or its vertices coincide. "
                "Repair the mesh, or leave it out to have one built."
            ) from None
        outside = points[np.isnan(weights[:, 0])]
        if len(outside):
            x, y = outside[0]
            raise InputError(
                f"{source}: the {kind} point ({x:g}, {y:g}) is outside the mesh. Check that x "
                "and y are not swapped, or leave the mesh out to have one built."
            )
        design[f"{kind}_corners"], design[f"{kind}_weights"] = corners.astype(np.int64), weights
    return {**design, "design_label": label}
