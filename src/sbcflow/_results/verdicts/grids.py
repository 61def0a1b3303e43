"""The figure that `Experiment.plot` returns."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from sbcflow._errors import InputError, suggest
from sbcflow._inputs.references import variable_of
from sbcflow._results.plots.style import panel_grid
from sbcflow._results.result_types import QuantityRow, Summary
from sbcflow._results.verdicts.expectations import is_unfitted
from sbcflow._results.verdicts.panels import PLOTS, draw_panel
from sbcflow._results.verdicts.titles import as_subject, urgency
from sbcflow._specs import Panel, Plots

_MOST_PANELS, _MOST_COLUMNS = 24, 4


def plot_grid(
    folder: Path, summary: Summary, names: Sequence[str], kind: str, settings: Plots
) -> Figure:
    """Without `names`, of the model's own quantities. Of many, it draws the worst."""
    if kind not in PLOTS:
        raise InputError(f"There is no plot '{kind}'. {suggest(kind, PLOTS)}")
    rows = [row for name in names for row in _named(folder, summary, name)] or _usual(summary, kind)
    if not rows:
        raise InputError(f"{folder} has no quantity for which there is a plot '{kind}'.")
    worst = {row["quantity"] for row in sorted(rows, key=urgency)[:_MOST_PANELS]}
    shown = [row for row in rows if row["quantity"] in worst]
    columns = len(shown) if len(shown) < 4 else min(math.ceil(len(shown) ** 0.5), _MOST_COLUMNS)
    with panel_grid(len(shown), columns) as (figure, grid):
        for row, axes in zip(shown, grid, strict=True):
            title = as_subject(row)
            if len(rows) > 1 and row["verdict"] == "fail":
                title += " (fails)"
            panel = Panel(folder.name, kind, (row["quantity"],), None)
            draw_panel(axes, folder, summary, panel, title, settings)
        if len(shown) < len(rows):
            figure.suptitle(f"The {len(shown)} worst of {len(rows):,} quantities")
    return figure


def _usual(summary: Summary, kind: str) -> list[QuantityRow]:
    tested = [row for row in summary["quantities"] if row["verdict"] != "untested"]
    own = [row for row in tested if row["kind"] == "quantity"] or tested
    return [row for row in own if kind != "by_data" or "by_data" in row]


def _named(folder: Path, summary: Summary, name: str) -> list[QuantityRow]:
    """By a stored name, by a label, or by the name of a whole variable."""
    rows = [row for row in summary["quantities"] if row["replications"]]
    found = (
        [row for row in rows if row["quantity"] == name]
        or [row for row in rows if row.get("label") == name]
        or [row for row in rows if variable_of(row["quantity"]) == name]
    )
    if found:
        return found
    choices = suggest(name, (row.get("label", row["quantity"]) for row in rows))
    if is_unfitted(summary):
        raise InputError(
            f"Nothing was fitted in {folder}, so it has only the agreement check's ranks. {choices}"
        )
    raise InputError(f"{folder} has no ranks of '{name}'. {choices}")
