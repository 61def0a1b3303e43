"""A replayed fit beside what the run stored of it."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sbcflow._cache import layout
from sbcflow._errors import listing
from sbcflow._results import formats
from sbcflow._results.verdicts.replications import Outcome
from sbcflow._types import Floats

_MOST_SHOWN = 20
_WHY = (
    "so this is not the fit that was judged. Its code, its files or a library have changed since "
    "the run, or it draws random numbers that its seed does not fix."
)


class _StoredRank(NamedTuple):
    rank: int | None
    max_rank: int
    ties: int


def comparison_lines(
    folder: Path, replication: int, outcome: Outcome, diagnostics: Mapping[str, float]
) -> Iterator[str]:
    rows = formats.read_table(folder, layout.RANKS, replication=replication).to_pylist()
    stored = {r["quantity"]: _StoredRank(r["rank"], r["max_rank"], r["ties"] or 0) for r in rows}
    fits = formats.read_table(folder, layout.FITS, replication=replication)
    status = next(iter(fits["status"].to_pylist()), None)
    if outcome.status == "ok":
        yield from _table(outcome, stored)
        measured = ", ".join(f"{name} {value:.4g}" for name, value in diagnostics.items())
        yield f"{measured} | flags: {', '.join(outcome.flags) or 'none'}"
    if finding := _finding(outcome, status, stored):
        yield ""
        yield from textwrap.wrap(finding, 100)


def _table(outcome: Outcome, stored: Mapping[str, _StoredRank]) -> Iterator[str]:
    names = outcome.quantities.names[:_MOST_SHOWN]
    width = max(len("quantity"), *map(len, names))
    yield ""
    titles = f"{'true value':>12} {'mean':>12} {'sd':>12}"
    yield f"{'quantity':{width}} {titles}  stored rank  draws below"
    for name, points in zip(names, outcome.points, strict=False):
        truth, draws = points[0], points[1:]
        numbers = f"{truth:12.5g} {draws.mean():12.5g} {draws.std():12.5g}"
        rank = stored[name].rank if name in stored else None
        below = f"{(draws < truth).sum()} of {len(draws)}"
        yield f"{name:{width}} {numbers}  {'' if rank is None else rank:>11}  {below}"


def _finding(outcome: Outcome, status: str | None, stored: Mapping[str, _StoredRank]) -> str:
    if status is None:
        return "The run stopped before this replication, so it has no stored ranks."
    if status != "ok" and outcome.status == "ok":
        return f"In the run, this fit failed ({status}), so it has no stored ranks."
    if outcome.status != "ok":
        return f"Note: in the run this fit worked, {_WHY}" if status == "ok" else ""
    replayed = dict(zip(outcome.quantities.names, outcome.points, strict=True))
    differing = [n for n in stored if n not in replayed or not _agrees(replayed[n], stored[n])]
    if differing:
        return f"Note: the ranks of {listing(differing)} differ from the stored ones, {_WHY}"
    return "The ranks are the same as the stored ones."


def _agrees(points: Floats, stored: _StoredRank) -> bool:
    """Ties were broken at random, and a slow quantity was ranked among only every so many draws."""
    if stored.rank is None:
        return True
    count = len(points) - 1
    strides = (stride for stride in range(1, count + 1) if count // stride == stored.max_rank)
    below = (int((points[stride::stride] < points[0]).sum()) for stride in strides)
    return any(abs(rank - stored.rank) <= stored.ties for rank in below)
