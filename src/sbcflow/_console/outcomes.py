"""The closing table of verdicts."""

import re
import shlex
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._errors import as_text, listing
from sbcflow._store import layout

Summary = Mapping[str, Any]

_MOST_FAILED, _MOST_CAUSES = 4, 4
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def outcomes_text(results: Path, summaries: Sequence[Summary], reports: Sequence[str]) -> str:
    """`results` is the folder as the user would type it."""
    rows = [("experiment", "verdict", "data sets", "engine")]
    rows += [
        (s["experiment"], s["verdict"], f"{s['fitted']:,} of {s['replications']:,}", s["engine"])
        for s in summaries
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), ""]
    # Details of many experiments would push the table off the screen; the report has them.
    for summary in summaries:
        details = list(_details(summary, results))
        if len(summaries) > 3:
            details = details[: summary["verdict"] == "inconclusive"]
        if details:
            lines += [f"{summary['experiment']}:", *details, ""]
    lines += [f"Report:  {results / report}" for report in reports]
    if reports and (results / layout.FIGURES).is_dir():
        lines.append(f"Figures: {results / layout.FIGURES}")
    folder = summaries[0]["experiment"] if len(summaries) == 1 else "<experiment>"
    lines.append(f"Tables:  {results / folder}")
    return _CONTROL.sub("?", as_text("\n".join(lines)))


def _details(summary: Summary, results: Path) -> Iterator[str]:
    tested = [row for row in summary["quantities"] if row["verdict"] != "untested"]
    failed = [row for row in tested if row["verdict"] == "fail"]
    failed.sort(key=lambda row: row["p_value"])
    # A wrong parameter makes the checks fail too, and says more than they do.
    explained = ([row for row in failed if row["kind"] == "quantity"] or failed)[:_MOST_FAILED]
    if summary["verdict"] == "inconclusive":
        yield _wrapped(f"Inconclusive: {summary['reason']}")
    for row in explained:
        yield _wrapped(f"{row['quantity']} fails. {row['diagnosis']}")
    if others := [row["quantity"] for row in failed if row not in explained]:
        yield _wrapped(f"Also failing: {listing(others)}.")
    if summary["verdict"] == "pass" and (
        own := [row for row in tested if row["kind"] == "quantity"]
    ):
        yield _wrapped(min(own, key=lambda row: row["replications"])["diagnosis"])
    if summary["rejection_rate"]:
        yield f"  The filter rejected {summary['rejection_rate']:.1%} of the simulated data sets."
    for cause in summary["fits"]["failures"][:_MOST_CAUSES]:
        yield (
            f"  {cause['count']:,} not fitted ({cause['status']}): "
            + textwrap.indent(cause["message"], "  ").lstrip()
        )
        folder = shlex.quote(str(results / summary["experiment"]))
        yield f"    To see one: sbcflow replay {folder} {cause['replications'][0]}"
    for warning in summary["warnings"]:
        yield _wrapped(f"Warning: {warning}")


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
