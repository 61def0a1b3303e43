"""The closing table of verdicts."""

import shlex
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._errors import aligned, as_printed, listing
from sbcflow._results.result_types import MADE_ELSEWHERE, QuantityRow, Summary
from sbcflow._results.verdicts import comparison
from sbcflow._results.verdicts.expectations import AGREES, lead, standing
from sbcflow._results.verdicts.remarks import data_sets, has_many_unhealthy, remarks, scoped_verdict
from sbcflow._results.verdicts.titles import as_subject, title_of
from sbcflow._specs import ReportSpec

_MOST_FAILED, _MOST_CAUSES = 4, 4
# The details of more experiments would push the table off the screen; the report has them.
_MOST_DETAILED = 3
# In characters: of the sentences, and of a table that is not split in two.
_WIDTH, _WIDEST_TABLE = 100, 120


def outcomes_text(
    results: Path,
    summaries: Sequence[Summary],
    reports: Mapping[str, ReportSpec],
    fits: str = "",
    pictures: Sequence[str] = (),
) -> str:
    """`results` is the folder as the user would type it; `reports` are by their files' names.

    `pictures` are the figures that were drawn, by their paths in that folder.
    """
    figures = [figure for spec in reports.values() for figure in spec.figures]
    source = next((spec.reproduces for spec in reports.values()), "")
    lines = [""]
    if first := lead(summaries, source, figures):
        lines += [
            *(textwrap.fill(text, _WIDTH) for text in (f"{first.headline}.", *first.notes)),
            "",
        ]
    groups = (each.experiments for spec in reports.values() for each in spec.comparisons)
    is_comparison = any(len(group) == len(summaries) for group in groups)
    if is_comparison and (judgement := comparison.judgement(summaries)):
        lines += [textwrap.fill(judgement, _WIDTH, break_on_hyphens=False), ""]
    lines += [*_table(summaries, is_comparison), ""]
    is_brief = len(summaries) > _MOST_DETAILED
    for summary in summaries:
        if said := list(_in_brief(summary) if is_brief else details(summary, results)):
            lines += [f"{summary['experiment']}:", *said, ""]
    if is_brief and (warned := [s["experiment"] for s in summaries if s["warnings"]]):
        lines += [textwrap.fill(f"The report has warnings on {listing(warned)}.", _WIDTH), ""]
    if fits:
        lines.append(f"Fits:    {fits}")
    lines += [f"Report:  {results / report}" for report in reports]
    if len(pictures) == 1:
        lines.append(f"Figure:  {results / pictures[0]}")
    elif pictures:
        lines.append(f"Figures: {results / layout.FIGURES}")
    folder = summaries[0]["experiment"] if len(summaries) == 1 else "<experiment>"
    lines.append(f"Tables:  {results / folder}")
    return as_printed("\n".join(lines))


def _table(summaries: Sequence[Summary], compared: bool) -> list[str]:
    columns = {"experiment": [summary["experiment"] for summary in summaries]}
    columns["verdict"] = list(map(scoped_verdict, summaries))
    if any("cause" in summary for summary in summaries):
        columns["cause"] = [summary.get("cause", "") for summary in summaries]
    if any(map(standing, summaries)):
        columns["expected"] = [summary.get("expect", "") for summary in summaries]
        columns["agrees"] = list(map(standing, summaries))
    judged = list(columns)
    columns["data sets"] = list(map(data_sets, summaries))
    compared = compared and any(summary["fitted"] for summary in summaries)
    if compared:
        for interval in comparison.INTERVALS:
            shares = (comparison.coverage(summary, interval) for summary in summaries)
            columns[f"in {interval}%"] = [f"{share.mean:.0%}" if share else "" for share in shares]
        columns["per fit"] = list(map(comparison.cost, summaries))
    columns["engine"] = [summary["engine"] for summary in summaries]
    lines = aligned(columns)
    if len(summaries) <= _MOST_DETAILED and max(map(len, lines)) > _WIDEST_TABLE:
        rest = ["experiment", *(title for title in columns if title not in judged)]
        first, second = ({title: columns[title] for title in part} for part in (judged, rest))
        lines = [*aligned(first), "", *aligned(second)]
    names = comparison.quantities(summaries) if compared else []
    return [*lines, *filter(None, (comparison.lacking(summary, names) for summary in summaries))]


def _in_brief(summary: Summary) -> Iterator[str]:
    if summary["verdict"] == "inconclusive":
        yield _wrapped(f"Inconclusive: {summary['reason']}")
    if standing(summary) != AGREES:
        yield from (_wrapped(place["text"]) for place in summary.get("where", ()))


def details(summary: Summary, results: Path) -> Iterator[str]:
    tested = [row for row in summary["quantities"] if row["verdict"] != "untested"]
    # The remarks speak for the agreement check's rows.
    failed = [row for row in tested if row["verdict"] == "fail" and "variable" not in row]
    failed.sort(key=lambda row: row["p_value"])
    # A wrong parameter makes the checks fail too, and says more than they do.
    explained = ([row for row in failed if row["kind"] == "quantity"] or failed)[:_MOST_FAILED]
    if summary["description"]:
        yield _wrapped(summary["description"])
    if summary["verdict"] == "inconclusive":
        yield _wrapped(f"Inconclusive: {summary['reason']}")
    yield from map(_wrapped, remarks(summary))
    folder = shlex.quote(str(results / summary["experiment"]))
    can_replay = MADE_ELSEWHERE not in summary["engine"]
    for row in explained:
        yield _wrapped(f"{as_subject(row)} fails. {row['diagnosis']}")
    if others := [row for row in failed if row not in explained]:
        others.sort(key=lambda row: row["kind"] != "quantity")
        yield _wrapped(f"Also failing: {listing(_titles(others))}.")
    yield from (_wrapped(place["text"]) for place in summary.get("where", ()))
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
        if can_replay:
            yield f"    To see one: sbcflow replay {folder} {cause['replications'][0]}"
        else:
            yield f"    Among them are the data sets {listing(cause['replications'])}."
    for warning in summary["warnings"]:
        yield _wrapped(f"Warning: {warning}")
    is_wanted = summary["verdict"] == "fail" or has_many_unhealthy(summary["fits"])
    if is_wanted and summary["fits"]["statuses"] and "worst_fits" in summary:
        first, *rest = (fit["replication"] for fit in summary["worst_fits"])
        if rest:
            yield f"  The worst fits are replications {listing([first, *rest])}."
        if can_replay:
            yield f"  To see the worst fit: sbcflow replay {folder} {first}"


def _titles(rows: Sequence[QuantityRow]) -> list[str]:
    """A check is named once, however many quantities it fails for."""
    return list(dict.fromkeys(title_of(row, with_subject=False) for row in rows))


def _wrapped(whole: str) -> str:
    """Any lines after the first are code, and stay as they are."""
    text, newline, code = whole.partition("\n")
    return _filled(text) + textwrap.indent(newline + code, "    ")


def _filled(text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
