"""Draws one panel of a figure from an experiment's stored results."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from sbcflow._errors import InputError, listing, suggest
from sbcflow._plots import ranks
from sbcflow._plots.style import label_panel
from sbcflow._specs import Plots
from sbcflow._store import layout, results

RANK_PLOTS = ("histogram", "ecdf", "ecdf_difference", "quantiles", "prior_posterior")


def draw_panel(
    axes: Axes, folder: Path, plot: str, names: Sequence[str], title: str, settings: Plots
) -> None:
    summary = results.read_summary(folder)
    rows = {row["quantity"]: row for row in summary["quantities"] if row["replications"]}
    for name in names:
        if name not in rows:
            raise InputError(f"{folder} has no ranks of '{name}'. {suggest(name, rows)}")
    if len({rows[name]["max_rank"] for name in names}) > 1:
        raise InputError(f"{listing(names)} differ in their numbers of draws. Draw them apart.")
    counts = np.sum([rows[name]["counts"] for name in names], axis=0)
    coverage, bins = settings.coverage, settings.bin_count
    band = f", {100 * coverage:g}% band"
    if plot == "prior_posterior":
        name = layout.RANKS if rows[names[0]]["kind"] == "quantity" else layout.CHECKS
        table = results.read_table(folder, name, names[0])
        truth, draws = table["truth"].to_numpy(), table["draw"].to_numpy()
        if not np.isfinite(draws).any():
            raise InputError(f"{folder} holds ranks but no draws. Choose a plot of the ranks.")
        ranks.prior_and_posterior(axes, truth, draws, names[0])
        band = ""
    elif plot in ("histogram", "quantiles"):
        ranks.histogram(axes, counts, coverage, bins, as_quantiles=plot == "quantiles")
    else:
        ranks.ecdf(axes, counts, coverage, difference=plot == "ecdf_difference")
        band = f", {100 * coverage:g}% simultaneous band"
    size = f"N = {rows[names[0]]['replications']:,}, L = {len(counts) - 1:,}"
    label_panel(axes, title, f"{size}{band}\n{summary['engine']}")
