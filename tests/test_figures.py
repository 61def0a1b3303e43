"""Figures of awkward results, as Matplotlib lays them out."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from sbcflow._cli import main
from sbcflow._results.formats import read_summary
from sbcflow._results.plots.style import panel_grid
from sbcflow._results.verdicts.panels import PLOTS, draw_panel
from sbcflow._specs import Panel, Plots

SCALES = {"tiny": (0, 1e-15), "shifted": (2020, 1e-3), "a_long_name_" * 5: (0, 1e9)}


@pytest.fixture(scope="module")
def folder(shared_project):
    rng, tables = np.random.default_rng(0), []
    for name, (centre, scale) in SCALES.items():
        truth, draw = rng.normal(centre, scale, (2, 1000))
        draw[:30] = 1e134
        table = {"quantity": name, "rank": rng.integers(0, 101, 1000), "truth": truth, "draw": draw}
        tables.append(pd.DataFrame(table | {"mean": draw, "sd": scale}))
    pd.concat(tables).to_parquet(file := shared_project.folder / "m.parquet")
    assert main(["analyze", str(file), "--draws=100", f"--out={shared_project.results}"]) == 0
    return shared_project.results / "m"


def shown_texts(figure):
    hidden = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        hidden |= {t.label1 for t in axis.majorTicks if not low <= t.get_loc() <= high}
        hidden |= {tick.label1 for tick in axis.majorTicks[len(axis.get_majorticklocs()) :]}
    return [t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in hidden]


@pytest.mark.parametrize("name", SCALES)
def test_wild_draws_are_counted_and_no_label_overlaps(folder, name):
    plots, summary = [plot for plot in PLOTS if plot != "by_data"], read_summary(folder)
    with panel_grid(9, 3, ["A row", "Another row " * 12, "The last"]) as (figure, grid):
        for axes, plot in zip(grid, plots, strict=True):
            panel = Panel("m", plot, (name,), None)
            draw_panel(axes, folder, summary, panel, f"{name} WIDE " * 3, Plots("auto", 0.99, 100))
        FigureCanvasAgg(figure).draw()
    for plot in ("prior_posterior", "recovery"):
        assert np.ptp(grid[plots.index(plot)].get_xlim()) < 10 * SCALES[name][1]
    boxes = [(text.get_text(), text.get_window_extent()) for text in shown_texts(figure)]
    assert any("30 outside the plot" in text for text, _ in boxes)
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    assert [t for t, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4] == []
