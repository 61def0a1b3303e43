"""Each figure for the report, with what this run measured in it."""

import base64
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from sbcflow._cache import layout
from sbcflow._results import formats
from sbcflow._results.result_types import QuantityRow, Summary
from sbcflow._results.verdicts.expectations import is_unfitted, shape_standing
from sbcflow._results.verdicts.tally import pooled_counts
from sbcflow._specs import EQUAL_WIDTH, Caption, Panel, Plots
from sbcflow._stats.histogram import equal_width_histogram


def describe(folder: Path, caption: Caption, settings: Plots) -> dict[str, Any]:
    picture = (folder / layout.FIGURES / f"{caption.name}.png").read_bytes()
    return {
        "caption": caption,
        "picture": base64.b64encode(picture).decode(),
        "measurements": list(_measurements(folder, caption, settings)) if caption.claim else [],
    }


def _measurements(folder: Path, caption: Caption, settings: Plots) -> Iterator[dict[str, str]]:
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
        summary = formats.read_summary(folder / panel.experiment)
        if is_unfitted(summary):
            continue
        letters = ", ".join(ascii_lowercase[index] for index in indices)
        text = (
            _bins(panel, summary, settings) if panel.plot == EQUAL_WIDTH else _ranks(panel, summary)
        )
        yield {
            "text": f"({letters}) {text}" if len(alike) > 1 else text,
            "standing": shape_standing(panel, summary),
        }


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
    finding = row["diagnosis"].partition(". ")[0].removesuffix(".")
    return f"{row['quantity']}{' fails' * (row['verdict'] == 'fail')}. {finding}."
