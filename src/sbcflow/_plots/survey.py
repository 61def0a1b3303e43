"""A map of a survey design over one simulated field."""

import numpy as np
from matplotlib.axes import Axes

from sbcflow._types import Floats, Values


def survey_map(axes: Axes, design: Values, field: Floats) -> None:
    mesh = (*design["mesh_xy"].T, design["mesh_triangles"])
    reach = np.abs(field).max()
    surface = axes.tripcolor(
        *mesh, field, shading="gouraud", cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
    )
    axes.triplot(*mesh, color="black", alpha=0.15, linewidth=0.2)
    axes.scatter(*design["region_xy"].T, s=1, color="#1b9e3e", linewidths=0, label="Regions")
    axes.scatter(*design["cluster_xy"].T, s=2, color="black", linewidths=0, label="Clusters")
    low, high = design["cluster_xy"].min(axis=0), design["cluster_xy"].max(axis=0)
    margin = 0.1 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(aspect="equal", xlabel="Longitude", ylabel="Latitude")
    axes.legend(loc="lower left", markerscale=3, handletextpad=0, frameon=True, borderpad=0.2)
    axes.figure.colorbar(surface, ax=axes, label="Field (logit scale)", shrink=0.9)
