"""A figure's PNG carries the places of its panels, so that a narrow screen can show each alone."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KEY, _MARGIN_INCHES = "Panels", 0.03


class PanelPlace(TypedDict):
    # Left, top, width and height, in pixels.
    box: list[int]
    # The label of the row that it starts, if any.
    row: str


@dataclass(frozen=True)
class Picture:
    # In base 64.
    content: str
    width: int
    height: int
    panels: list[PanelPlace]


def panel_metadata(
    figure: "Figure", grid: Sequence["Axes"], rows: Sequence[str], dpi: int
) -> dict[str, str]:
    """The figure must have been laid out."""
    places, starts = [], {i * len(grid) // len(rows): label for i, label in enumerate(rows)}
    for index, axes in enumerate(grid):
        tight = axes.get_tightbbox() or axes.bbox
        box = tight.transformed(figure.dpi_scale_trans.inverted()).padded(_MARGIN_INCHES)
        inches = box.x0, figure.get_figheight() - box.y1, box.width, box.height
        places.append(PanelPlace(box=[round(dpi * n) for n in inches], row=starts.get(index, "")))
    return {_KEY: json.dumps(places)}


def read_picture(path: Path) -> Picture:
    from PIL import Image

    with Image.open(path) as image:
        whole = [PanelPlace(box=[0, 0, *image.size], row="")]
        panels = json.loads(image.info[_KEY]) if _KEY in image.info else whole
        return Picture(base64.b64encode(path.read_bytes()).decode(), *image.size, panels)
