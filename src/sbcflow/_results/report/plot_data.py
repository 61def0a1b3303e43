"""What the page's script draws from, small enough for a model of any size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbcflow._results.report.curves import Grid, ranges
from sbcflow._results.report.families import Group, groups_of
from sbcflow._results.result_types import QuantityRow, Summary
from sbcflow._results.verdicts.titles import name_within_family
from sbcflow._specs import Plots

# A page with more rows has coarser curves, and one with more points drops the later ones.
_MOST_FINE_ROWS, _MOST_POINTS = 3000, 120_000


class PlotData:
    def __init__(self, summaries: Sequence[Summary], settings: Plots) -> None:
        self._settings, self._room = settings, _MOST_POINTS
        self._is_fine = sum(len(each["quantities"]) for each in summaries) <= _MOST_FINE_ROWS
        self._grids: dict[str, Grid] = {}
        # By the size of a row's ranks, and each diagnosis with its position.
        self.bands: dict[str, Any] = {}
        self.texts: dict[str, int] = {}

    def of(self, summary: Summary, replay: str) -> dict[str, Any]:
        return {
            "replay": replay,
            "groups": list(map(self._group, groups_of(summary))),
            "strips": [place["strip"] for place in summary.get("where", ())],
            "worstFits": summary.get("worst_fits", []),
        }

    def _group(self, group: Group) -> dict[str, Any]:
        return {
            "title": group.title,
            "purpose": group.purpose,
            "verdict": group.verdict,
            "finding": group.finding,
            "members": list(map(self._member, group.rows)),
        }

    def _member(self, row: QuantityRow) -> dict[str, Any]:
        member: dict[str, Any] = {
            "name": name_within_family(row),
            "verdict": row["verdict"],
            "text": self.texts.setdefault(row["diagnosis"], len(self.texts)),
        }
        if row["kind"] == "quantity" and "label" in row:
            member["stored"] = row["quantity"]
        if row["verdict"] == "untested":
            return member
        size, counts = f"{row['replications']}/{row['max_rank']}", np.array(row["counts"])
        if size not in self._grids:
            grid = Grid.of(row["replications"], row["max_rank"], self._settings, self._is_fine)
            self._grids[size], self.bands[size] = grid, grid.bands(counts, self._settings.coverage)
        member |= {"p": float(f"{row['p_adjusted']:.2g}"), "size": size}
        if "points" in row and self._room > 0:
            self._room -= len(row["points"]["truth"])
            member |= {"points": row["points"], "ranges": ranges(row["points"])}
        if "by_data" in row and (self._is_fine or "points" in member):
            member["byData"] = row["by_data"]
        return member | self._grids[size].curves(counts)
