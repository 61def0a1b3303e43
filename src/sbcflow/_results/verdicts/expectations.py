"""Whether verdicts and shapes are those that the config's author expects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sbcflow._errors import listing
from sbcflow._results.result_types import QuantityRow, Summary
from sbcflow._specs import Caption, Panel

AGREES, DIFFERS, TOO_FEW, UNKNOWN = "yes", "no", "N too small", "cannot tell"


@dataclass(frozen=True)
class Lead:
    """What is said first of a run."""

    headline: str
    notes: list[str]


def is_unfitted(summary: Summary) -> bool:
    """Whether the verdict is the agreement check's alone."""
    return "simulations" in summary and not summary["fits"]["statuses"]


def standing(summary: Summary) -> str:
    """Empty if nothing is expected. A failure is as sure at a small N as at any."""
    expected, verdict = summary.get("expect"), summary["verdict"]
    if not expected:
        return ""
    if verdict == expected:
        return AGREES
    if verdict == "pass" and _is_small(summary):
        return TOO_FEW
    return DIFFERS if verdict in ("pass", "fail") else UNKNOWN


def shape_standing(panel: Panel, summary: Summary) -> str:
    """At a small N another shape counts only if the ranks rule the claimed one out."""
    rows = [row for row in summary["quantities"] if row["quantity"] in panel.quantities]
    shapes = {histogram_shape(row) for row in rows}
    if not panel.shapes:
        return ""
    if (
        not shapes
        or None in shapes
        or ("uniform" in shapes and summary["verdict"] == "inconclusive")
    ):
        return UNKNOWN
    others = [row for row in rows if not _shows(row, panel.shapes)]
    if not others:
        return AGREES
    if not _is_small(summary) or panel.shapes == ("uniform",):
        return DIFFERS
    return DIFFERS if any(_rules_out(row, panel.shapes) for row in others) else TOO_FEW


def figure_standing(figure: Caption, summaries: Mapping[str, Summary]) -> str:
    """That of its worst panel. Empty if it claims no shape."""
    standings = {
        shape_standing(panel, summaries[panel.experiment])
        for panel in figure.panels
        if panel.experiment in summaries
    }
    return next((each for each in (DIFFERS, UNKNOWN, TOO_FEW, AGREES) if each in standings), "")


def lead(summaries: Sequence[Summary], source: str, figures: Sequence[Caption]) -> Lead | None:
    """`source` is whose expectations they are. None if there are none."""
    expecting = [summary for summary in summaries if standing(summary)]
    if not expecting:
        return None
    differing, too_few, unknown = (
        [summary["experiment"] for summary in expecting if standing(summary) == outcome]
        for outcome in (DIFFERS, TOO_FEW, UNKNOWN)
    )
    source, total = source or "what is expected", len(expecting)
    small = [summary for summary in expecting if _is_small(summary)]
    if differing:
        headline = f"This run disagrees with {source}"
        if total > 1:
            headline += f" on {len(differing)} of {total} verdicts"
    elif too_few or unknown:
        cause = "some are inconclusive" if unknown else "N is too small to tell for the rest"
        agreeing = total - len(too_few) - len(unknown)
        headline = f"This run agrees with {source} on {agreeing} of {total} verdicts; {cause}"
        if not agreeing:
            cause = "This run cannot" if unknown else "N is too small to"
            headline = f"{cause} tell whether the results agree with {source}"
    else:
        headline = f"This run agrees with {source}"
        headline += {1: "", 2: " on both verdicts"}.get(total, f" on all {total} verdicts")
        if small:
            headline += ", as far as its small N can tell"
    by_name = {summary["experiment"]: summary for summary in summaries}
    claiming = [(figure.title, figure_standing(figure, by_name)) for figure in figures]
    if other_shapes := [title for title, outcome in claiming if outcome == DIFFERS]:
        claims = sum(bool(outcome) for _, outcome in claiming)
        count = f"{len(other_shapes)} of {claims} figures" if claims > 1 else "its figure"
        headline += f". In {count}, the ranks do not have the shape that is claimed"
    notes = {
        "Not as expected: {}.": differing,
        "Passed, but expected to fail at a larger N: {}.": too_few,
        "Neither passed nor failed: {}.": unknown,
        "Failing, with nothing expected of it: {}.": [
            s["experiment"] for s in summaries if s["verdict"] == "fail" and not standing(s)
        ],
        "The shape is not the one that is claimed in {}.": other_shapes,
        "N is too small to tell the shape in {}.": [
            title for title, outcome in claiming if outcome == TOO_FEW
        ],
    }
    lines = [text.format(listing(names)) for text, names in notes.items() if names]
    passed = [summary for summary in small if summary["verdict"] == "pass"]
    return Lead(headline, [*lines, *map(_small_note, passed[:1])])


def _is_small(summary: Summary) -> bool:
    size = summary["fitted"] if "cut_short" in summary else summary["replications"]
    return bool(size < summary.get("expect_at", 0))


def _small_note(summary: Summary) -> str:
    return (
        f"N is {summary['replications']:,} where {summary['expect_at']:,} is needed, so a pass "
        "rules out only large errors."
    )


def histogram_shape(row: QuantityRow) -> str | None:
    """A figure shows no more than that."""
    return row.get("histogram_shape", row.get("shape"))


def _shows(row: QuantityRow, shapes: Sequence[str]) -> bool:
    shape = histogram_shape(row)
    if shape in (*shapes, "uniform") or shapes == ("uniform",):
        return shape in shapes
    # Here, since every run imports this module, and few have figures with claims.
    import numpy as np

    from sbcflow._stats.diagnosis import tilt

    return tilt(np.array(row["counts"])) in shapes


def _rules_out(row: QuantityRow, shapes: Sequence[str]) -> bool:
    import numpy as np

    from sbcflow._stats.diagnosis import ruled_out

    is_uniform = histogram_shape(row) == "uniform"
    return not is_uniform and ruled_out(np.array(row["counts"])).issuperset(shapes)
