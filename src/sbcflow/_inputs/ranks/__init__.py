"""Ranks made elsewhere, as other tools export them."""

from dataclasses import dataclass
from pathlib import Path

from sbcflow._inputs.ranks.columns import read_columns
from sbcflow._inputs.ranks.forms import long_form
from sbcflow._inputs.ranks.scale import to_counts
from sbcflow._types import Array


@dataclass(frozen=True)
class RankFile:
    # Those of a ranks table.
    columns: dict[str, Array]
    warnings: list[str]


def read_ranks(path: Path, draws: int | None, counted_above: bool) -> RankFile:
    """L is `draws` or the file's `max_rank`, never a guess."""
    source = read_columns(path)
    columns, rows = long_form(source, draws)
    to_counts(columns, source, rows, draws, counted_above)
    return RankFile(columns, source.warnings)
