"""A map of a survey design over one simulated field."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from sbcflow._errors import InputError
from sbcflow._types import Values


def survey_map(axes: Axes, design: Values, simulated: Values) -> None:
    if "field" not in simulated:
        raise InputError("A map shows `field`. Return it from the simulator.")
    field = simulated["field"]
    mesh = Triangulation(design["mesh_xy"][:, 0], design["mesh_xy"][:, 1], design["mesh_triangles"])
    reach = np.abs(field).max()
    surface = axes.tripcolor(
        mesh, field, shading="gouraud", cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
    )
    axes.triplot(mesh, color="black", alpha=0.15, linewidth=0.2)
    for kind, size, colour in (("region", 1, "#1b9e3e"), ("cluster", 2, "black")):
        x, y = design[f"{kind}_xy"].T
        axes.scatter(x, y, s=size, color=colour, linewidths=0, label=f"{kind.title()}s")
    low, high = design["cluster_xy"].min(axis=0), design["cluster_xy"].max(axis=0)
    margin = 0.1 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set(aspect="equal", xlabel="Longitude", ylabel="Latitude")
    axes.legend(loc="lower left", markerscale=3, handletextpad=0, frameon=True, borderpad=0.2)
    axes.figure.colorbar(surface, ax=axes, label="Field (logit scale)", shrink=0.9)
