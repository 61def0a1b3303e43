"""An experiment's rows, grouped by variable and by check."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from sbcflow._results.result_types import QuantityRow, Summary, Verdict
from sbcflow._results.verdicts.titles import (
    Family,
    family_of,
    name_within_family,
    sentences,
    urgency,
)

_SAMPLER_CHECKS = {
    "step": Family(
        "Step check",
        "Each draw is offered a Metropolis step under the model's density. If the draws are right, "
        "steps in opposite directions balance. It sees a small bias or a wrong sd in few fits.",
    ),
    "twin": Family(
        "Twin chain",
        "A second chain starts at the true values. If it stays where the ordinary chain never "
        "went, the sampler has missed a funnel or a mode.",
    ),
}


@dataclass(frozen=True)
class Group:
    title: str
    # Empty for a variable.
    purpose: str
    verdict: Verdict
    finding: str
    # The worst first. A check of the sampler has none.
    rows: list[QuantityRow]


def groups_of(summary: Summary) -> list[Group]:
    """The worst first. No sentence is repeated from one to the next."""
    rows: dict[Family, list[QuantityRow]] = defaultdict(list)
    for row in sorted(summary["quantities"], key=urgency):
        rows[family_of(row)].append(row)
    said: dict[str, str] = {}
    groups = [
        Group(*family, _verdict(own), " ".join(_finding(family.title, own, said)), own)
        for family, own in rows.items()
    ]
    groups += [
        Group(*_SAMPLER_CHECKS[check["check"]], check["verdict"], check["diagnosis"], [])
        for check in summary.get("sampler_checks", ())
    ]
    return sorted(groups, key=lambda group: group.verdict != "fail")


def _verdict(rows: list[QuantityRow]) -> Verdict:
    verdicts = {row["verdict"] for row in rows}
    if "fail" in verdicts:
        return "fail"
    return "pass" if "pass" in verdicts else "untested"


def _finding(title: str, rows: list[QuantityRow], said: dict[str, str]) -> Iterator[str]:
    """`said` has the title under which each sentence was first said."""
    worst, count = rows[0], sum(row["verdict"] == rows[0]["verdict"] for row in rows)
    if worst["verdict"] == "pass":
        if len(rows) > 1:
            yield f"All {len(rows):,} pass."
        return
    name = name_within_family(worst)
    if len(rows) > 1 and worst["verdict"] == "fail":
        # The agreement check has several rows for a variable, and a mistake often fails them all.
        if "variable" in worst and count > 1:
            name = worst["variable"]
        yield f"{count:,} of {len(rows):,} fail{'s' * (count == 1)}. The worst is {name}."
    elif len(rows) > 1:
        yield f"{count:,} of {len(rows):,} could not be tested."
    elif name != title:
        yield f"For {name}:"
    first, *others = sentences(worst["diagnosis"])
    yield f"The same as for {said[first]}." if first in said else first
    yield from (sentence for sentence in others if sentence not in said)
    for sentence in (first, *others):
        said.setdefault(sentence, title)
