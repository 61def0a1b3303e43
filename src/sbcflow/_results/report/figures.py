"""Each figure for the report, with what this run measured in it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from sbcflow._cache import layout
from sbcflow._results import formats
from sbcflow._results.plots.pictures import read_picture
from sbcflow._results.result_types import QuantityRow, Summary
from sbcflow._results.verdicts.expectations import (
    AGREES,
    DIFFERS,
    TOO_FEW,
    UNKNOWN,
    figure_standing,
    histogram_shape,
    is_unfitted,
    shape_standing,
)
from sbcflow._results.verdicts.tally import pooled_counts
from sbcflow._results.verdicts.titles import sentences
from sbcflow._specs import EQUAL_WIDTH, Caption, Panel, Plots, ReportSpec
from sbcflow._stats.histogram import equal_width_histogram

_SHAPE_WORDS = {
    "uniform": "a flat histogram",
    "too_narrow": "a cup",
    "too_wide": "a cap",
    "biased_high": "a tilt to low ranks",
    "biased_low": "a tilt to high ranks",
    "end_spikes": "a spike at each end",
    "other": "an irregular shape",
}


def describe(folder: Path, caption: Caption, spec: ReportSpec) -> dict[str, Any]:
    names = dict.fromkeys(panel.experiment for panel in caption.panels)
    summaries = {name: formats.read_summary(folder / name) for name in names}
    return {
        "caption": caption,
        "picture": read_picture(folder / layout.FIGURES / f"{caption.name}.png"),
        "experiments": list(names),
        "standing": figure_standing(caption, summaries),
        "conclusion": _conclusion(caption, summaries, spec.reproduces or "the claim"),
        "measurements": list(_measurements(summaries, caption, spec.plots))
        if caption.claim
        else [],
    }


def _conclusion(caption: Caption, summaries: Mapping[str, Summary], source: str) -> str:
    """One sentence on whether the figure agrees with `source`."""
    standing = figure_standing(caption, summaries)
    if standing != DIFFERS:
        return {
            AGREES: f"The shape agrees with {source}.",
            TOO_FEW: f"N is too small to tell whether the shape agrees with {source}.",
            UNKNOWN: f"This run cannot tell whether the shape agrees with {source}.",
        }.get(standing, "")
    # The panels that differ, by what they have and what is claimed.
    differing: dict[tuple[str, str], list[str]] = defaultdict(list)
    agreeing = []
    for letter, panel in zip(ascii_lowercase, caption.panels, strict=False):
        summary = summaries[panel.experiment]
        place = f"({letter})" if len(caption.panels) > 1 else "the plot"
        if shape_standing(panel, summary) == AGREES:
            agreeing.append(place)
        elif shape_standing(panel, summary) == DIFFERS:
            rows = (row for row in summary["quantities"] if row["quantity"] in panel.quantities)
            shapes = dict.fromkeys(filter(None, map(histogram_shape, rows)))
            found = " and ".join(_SHAPE_WORDS[shape] for shape in shapes)
            claimed = " or ".join(_SHAPE_WORDS[shape] for shape in panel.shapes)
            differing[found, claimed].append(place)
    differences = (
        f"there is {found} in {' and '.join(places)}, where the claim is {claimed}"
        for (found, claimed), places in differing.items()
    )
    rest = f"; the claimed shape is in {' and '.join(agreeing)}" if agreeing else ""
    return f"The shape differs from {source}: {'; '.join(differences)}{rest}."


def _measurements(
    summaries: Mapping[str, Summary], caption: Caption, settings: Plots
) -> Iterator[str]:
    """One for each set of panels that show the same ranks and claim the same of them."""
    alike: dict[object, list[int]] = defaultdict(list)
    for index, panel in enumerate(caption.panels):
        ranks = (panel.experiment, panel.quantities)
        same = (p for p in caption.panels if (p.experiment, p.quantities) == ranks)
        shapes = panel.shapes or next((p.shapes for p in same if p.shapes), ())
        if panel.quantities:
            alike[index if panel.plot == EQUAL_WIDTH else (ranks, shapes)].append(index)
    for indices in alike.values():
        panel = max((caption.panels[index] for index in indices), key=lambda p: bool(p.shapes))
        summary = summaries[panel.experiment]
        if is_unfitted(summary):
            continue
        letters = ", ".join(ascii_lowercase[index] for index in indices)
        text = (
            _bins(panel, summary, settings) if panel.plot == EQUAL_WIDTH else _ranks(panel, summary)
        )
        yield f"({letters}) {text}" if len(alike) > 1 else text


def _bins(panel: Panel, summary: Summary, settings: Plots) -> str:
    counts = pooled_counts(summary, panel.quantities)
    bars = equal_width_histogram(counts, panel.bin_count(settings, len(counts)), settings.coverage)
    outside = ((bars.heights < bars.lower) | (bars.heights > bars.upper)).sum()
    empty = (bars.heights == 0).sum()
    return f"{outside} of {len(bars.heights)} bins lie outside the band, and {empty} are empty."


def _ranks(panel: Panel, summary: Summary) -> str:
    counts = pooled_counts(summary, panel.quantities)
    first, last = counts[[0, -1]] / counts.sum()
    rows = (row for row in summary["quantities"] if row["quantity"] in panel.quantities)
    verdicts = map(_verdict, rows)
    return (
        f"{' '.join(verdicts)} {first:.1%} of the ranks are 0 and {last:.1%} are "
        f"{len(counts) - 1:,}, where {1 / len(counts):.1%} is uniform."
    )


def _verdict(row: QuantityRow) -> str:
    if row["verdict"] == "pass":
        return f"{row['quantity']} passes."
    # What follows the first sentence is advice.
    finding = sentences(row["diagnosis"])[0]
    if row["verdict"] == "fail":
        return f"{row['quantity']} fails. {finding}"
    return f"{row['quantity']}. {finding}"
