"""The look of every figure, and a grid of panels in it."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DARK, MID, LIGHT = "#7c1d2b", "#b5535f", "#e3bcc0"
BAND, GUIDE = "#dcdcdc", "#666666"

_PANEL_INCHES = (3.4, 2.7)
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    # Names such as $x_$ are text, not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


@contextmanager
def panel_grid(count: int, columns: int | None = None) -> Iterator[tuple[Figure, list[Axes]]]:
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE):
        size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
        figure = Figure(figsize=size, layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def label_panel(axes: Axes, title: str, note: str) -> None:
    """A title, and under it the small print that says what ran."""
    lines = [part for line in note.splitlines() for part in textwrap.wrap(line, 52)]
    axes.set_title(textwrap.fill(title, 38), loc="left", pad=7 + 9.2 * len(lines))
    axes.annotate(
        "\n".join(lines),
        (0, 1),
        xycoords="axes fraction",
        xytext=(0, 4),
        textcoords="offset points",
        verticalalignment="bottom",
        fontsize=7,
        color=GUIDE,
    )
