"""An experiment as a notebook shows it: the verdict, its reasons, and the plots that say most."""

import base64
import io
from pathlib import Path

from sbcflow._results.plots.style import panel_grid
from sbcflow._results.report.page import templates, urgency
from sbcflow._results.result_types import Summary
from sbcflow._results.verdicts.panels import draw_panel
from sbcflow._results.verdicts.remarks import data_sets, remarks, scoped_verdict
from sbcflow._specs import Panel, Plots

_MOST_PLOTTED, _MOST_LISTED = 3, 8


def card(folder: Path, summary: Summary, settings: Plots) -> str:
    tested = sorted((r for r in summary["quantities"] if r["verdict"] != "untested"), key=urgency)
    failed = [row for row in tested if row["verdict"] == "fail"]
    # Those of the model's own quantities, where they fail or nothing does.
    plotted = sorted(failed or tested, key=lambda row: row["kind"] == "check")[:_MOST_PLOTTED]
    names = [row["quantity"] for row in plotted]
    return (
        templates()
        .get_template("card.html")
        .render(
            summary=summary,
            verdict=scoped_verdict(summary),
            data_sets=data_sets(summary),
            remarks=remarks(summary),
            rows=(failed or plotted)[:_MOST_LISTED],
            total=len(tested),
            failed=len(failed),
            picture=names and _picture(folder, names, settings),
            names=names,
        )
    )


def _picture(folder: Path, names: list[str], settings: Plots) -> str:
    panels = [
        Panel("", plot, (n,), None) for plot in ("histogram", "ecdf_difference") for n in names
    ]
    with panel_grid(len(panels), len(names) if len(names) > 1 else 2) as (figure, grid):
        for panel, axes in zip(panels, grid, strict=True):
            draw_panel(axes, folder, panel, panel.quantities[0], settings)
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()
