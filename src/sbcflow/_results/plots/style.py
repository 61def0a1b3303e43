"""The look of every figure, and a grid of panels in it."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DARK, MID, LIGHT = "#7c1d2b", "#b5535f", "#e3bcc0"
BAND, GUIDE = "#dcdcdc", "#666666"

_PANEL_INCHES, _LABEL_INCHES = (3.4, 2.7), 0.3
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
def panel_grid(
    count: int, columns: int = 1, labels: Sequence[str] = ()
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Any `labels` are those of its rows."""
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE):
        height = _PANEL_INCHES[1] + (_LABEL_INCHES if labels else 0)
        figure = Figure(figsize=(_PANEL_INCHES[0] * columns, height * rows), layout="constrained")
        if not labels:
            yield figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
            return
        strips = figure.subfigures(rows, squeeze=False)[:, 0]
        for strip, label in zip(strips, labels, strict=True):
            strip.suptitle(wrapped(label, 34 * columns), x=0.01, ha="left", weight="bold", size=10)
        yield (
            figure,
            [strips[i // columns].add_subplot(1, columns, i % columns + 1) for i in range(count)],
        )


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder="\u2026")


def label_panel(axes: Axes, title: str, note: str) -> None:
    """A title, and under it the small print that says what ran."""
    lines = "\n".join(wrapped(line, 52) for line in note.splitlines()).splitlines()
    axes.set_title(wrapped(title, 33), loc="left", pad=7 + 9.2 * len(lines))
    # A power of ten above the axis would run into the small print.
    axes.yaxis.set_major_formatter("{x:.6g}")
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
