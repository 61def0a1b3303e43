"""An experiment as a notebook shows it: the report's story, with the plots that say most."""

import base64
import io
from pathlib import Path

from sbcflow._results import formats
from sbcflow._results.plots import fits
from sbcflow._results.plots.style import label_panel, panel_grid
from sbcflow._results.report.families import groups_of
from sbcflow._results.report.page import templates
from sbcflow._results.report.story import story_of
from sbcflow._results.result_types import Summary
from sbcflow._results.verdicts.panels import draw_panel
from sbcflow._results.verdicts.titles import as_subject
from sbcflow._specs import Panel, Plots

_COLUMNS, _MOST_LISTED = 3, 12


def card(folder: Path, summary: Summary, settings: Plots) -> str:
    groups = groups_of(summary)
    return (
        templates()
        .get_template("card.html")
        .render(
            summary=summary,
            story=story_of(summary, formats.read_run(folder), folder),
            groups=groups[:_MOST_LISTED],
            unlisted=max(len(groups) - _MOST_LISTED, 0),
            picture=_picture(folder, summary, settings),
        )
    )


def _picture(folder: Path, summary: Summary, settings: Plots) -> str:
    """The ranks of the worst rows, then where it goes wrong, and then the worst fits."""
    worst = [group.rows[0] for group in groups_of(summary) if group.rows]
    tested = [row for row in worst if row["verdict"] != "untested"]
    failed = [row for row in tested if row["verdict"] == "fail"]
    rows = sorted(failed or tested, key=lambda row: row["kind"] == "check")[:_COLUMNS]
    plots = [(row, "ecdf_difference") for row in rows]
    plots += [(row, "by_data") for row in rows[:1] if "by_data" in row]
    plots += [(row, "histogram") for row in rows[:1] if row["max_rank"] > 1]
    places = summary.get("where", [])[:2]
    drawn = [fit for fit in summary.get("worst_fits", []) if fit.get("drawn")][:2]
    if not (count := len(plots) + len(places) + len(drawn)):
        return ""
    with panel_grid(count, min(count, _COLUMNS)) as (figure, grid):
        free = iter(grid)
        for row, plot in plots:
            panel = Panel("", plot, (row["quantity"],), None)
            draw_panel(next(free), folder, summary, panel, as_subject(row), settings)
        for place in places:
            fits.strip(axes := next(free), place["strip"])
            label_panel(axes, "Where it goes wrong", "Each point is a fit")
        for fit in drawn:
            fits.one_fit(axes := next(free), fit["drawn"])
            label_panel(axes, f"Fit {fit['replication']}", "Its draws and its true values")
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()
