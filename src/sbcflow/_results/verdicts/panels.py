"""Draws one panel of a figure from an experiment's stored results."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sbcflow._cache import layout
from sbcflow._errors import InputError, listing, suggest
from sbcflow._results import formats
from sbcflow._results.plots import fits, ranks
from sbcflow._results.plots.style import label_panel
from sbcflow._results.result_types import Points, Summary
from sbcflow._results.verdicts.estimates import points_of
from sbcflow._results.verdicts.expectations import is_unfitted
from sbcflow._results.verdicts.health import Health
from sbcflow._results.verdicts.tally import pooled_counts, tally_ranks
from sbcflow._results.verdicts.titles import title_of
from sbcflow._specs import EQUAL_WIDTH, Panel, Plots
from sbcflow._stats.histogram import bin_edges, equal_width_histogram, rank_histogram

OF_RANKS = ("histogram", "ecdf", "ecdf_difference", "coverage", "quantiles", EQUAL_WIDTH)
PLOTS = (*OF_RANKS, "prior_posterior", "recovery", "contraction", "by_data")


def draw_panel(
    axes: Axes, folder: Path, summary: Summary, panel: Panel, title: str, settings: Plots
) -> None:
    names, plot = panel.quantities, panel.plot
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
        outside = ranks.prior_and_posterior(axes, truth, drawn, title_of(rows[names[0]]))
        note = f", {outside:,} outside the plot" if outside else ""
    elif plot in ("recovery", "contraction"):
        draw = fits.recovery if plot == "recovery" else fits.contraction
        off_the_scale = draw(axes, _points(folder, names[0]))
        note = f"\n{off_the_scale}" if off_the_scale else ""
    elif plot == "by_data":
        if "by_data" not in rows[names[0]]:
            raise InputError(f"No error of {title} was found to depend on the data.")
        fits.by_data(axes, rows[names[0]]["by_data"])
        note = ", 99% band"
    elif plot == "coverage":
        ranks.interval_coverage(axes, counts, coverage)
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


def _points(folder: Path, name: str) -> Points:
    """Of every fit, where the summary has only some."""
    table = formats.read_table(folder, layout.RANKS, quantity=name)
    columns = {column: table[column].to_numpy() for column in table.column_names}
    for tally in tally_ranks([columns], keeps_each=True).values():
        replications = max(formats.end_of_fits(folder), tally.replications.max() + 1)
        health = Health(formats.read_chunks(folder, layout.FITS), replications)
        if points := points_of(tally, health, replications):
            return points
    raise InputError(f"{folder} holds no estimates of '{name}'. Choose a plot of the ranks.")
