"""Draws one panel of a figure from an experiment's stored results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sbcflow._cache import layout
from sbcflow._errors import InputError, listing, suggest
from sbcflow._results import formats
from sbcflow._results.plots import ranks
from sbcflow._results.plots.style import label_panel
from sbcflow._results.verdicts.expectations import is_unfitted
from sbcflow._results.verdicts.tally import pooled_counts
from sbcflow._specs import EQUAL_WIDTH, Panel, Plots
from sbcflow._stats.histogram import bin_edges, equal_width_histogram, rank_histogram

RANK_PLOTS = ("histogram", "ecdf", "ecdf_difference", "quantiles", EQUAL_WIDTH, "prior_posterior")


def draw_panel(axes: Axes, folder: Path, panel: Panel, title: str, settings: Plots) -> None:
    summary, names, plot = formats.read_summary(folder), panel.quantities, panel.plot
    known = {row["quantity"] for row in summary["quantities"]}
    if is_unfitted(summary) and not known.issuperset(names):
        axes.set_axis_off()
        label_panel(axes, title, f"Nothing was fitted.\n{summary['engine']}")
        return
    rows = {row["quantity"]: row for row in summary["quantities"] if row["replications"]}
    for name in names:
        if name not in rows:
            raise InputError(f"{folder} has no ranks of '{name}'. {suggest(name, rows)}")
    if len({rows[name]["max_rank"] for name in names}) > 1:
        raise InputError(f"{listing(names)} differ in their numbers of draws. Draw them apart.")
    counts, coverage = pooled_counts(summary, names), settings.coverage
    draws, bins = len(counts) - 1, panel.bin_count(settings, len(counts))
    note = f", {100 * coverage:g}% band"
    if plot == "prior_posterior":
        name = layout.RANKS if rows[names[0]]["kind"] == "quantity" else layout.CHECKS
        table = formats.read_table(folder, name, quantity=names[0])
        truth, drawn = table["truth"].to_numpy(), table["draw"].to_numpy()
        if not np.isfinite(drawn).any():
            raise InputError(f"{folder} holds ranks but no draws. Choose a plot of the ranks.")
        outside = ranks.prior_and_posterior(axes, truth, drawn, names[0])
        note = f", {outside:,} outside the plot" * bool(outside)
    elif plot == EQUAL_WIDTH:
        ranks.histogram(axes, equal_width_histogram(counts, bins, coverage), "Estimated quantile")
    elif plot in ("histogram", "quantiles"):
        bars = rank_histogram(counts, bin_edges(int(counts.sum()), draws, bins), coverage)
        if plot == "quantiles":
            bars = replace(bars, edges=bars.edges / draws)
        ranks.histogram(axes, bars, "Rank" if plot == "histogram" else "Estimated quantile")
    else:
        ranks.ecdf(axes, counts, coverage, difference=plot == "ecdf_difference")
        note = f", {100 * coverage:g}% simultaneous band"
    size = f"N = {rows[names[0]]['replications']:,}, L = {draws:,}"
    label_panel(axes, title, f"{size}{note}\n{summary['engine']}")
