"""Brings ranks to one scale: counts of the draws below the truth, from 0 to L."""

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.limits import MOST_DRAWS
from sbcflow._inputs.ranks.columns import Columns
from sbcflow._types import Array, Floats, Ints

# Above the first, ranks are merged until L is the second; the tests' cost grows with L.
_MOST_UNMERGED, _MERGED = 10_000, 1023
# How far from a whole number a printed fraction may land.
_PRINTING = 0.02


def to_counts(
    columns: dict[str, Array], source: Columns, rows: Ints, draws: int | None, above: bool
) -> None:
    columns["max_rank"] = _max_ranks(columns, source, rows, draws)
    columns["rank"] = _from_fractions(columns["rank"], columns["max_rank"], source)
    _require_counts(columns, source, rows)
    if above:
        columns["rank"] = columns["max_rank"] - columns["rank"]
    _to_one_scale(columns, source)


def _to_one_scale(columns: dict[str, Array], source: Columns) -> None:
    """For each quantity its median L, unless that is very large."""
    stated, is_ranked = columns["max_rank"], ~np.isnan(columns["rank"])
    _, codes = np.unique(columns["quantity"].astype(str), return_inverse=True)
    order, common = np.lexsort((stated, ~is_ranked, codes)), np.empty(len(stated))
    for rows in np.split(order, np.cumsum(np.bincount(codes))[:-1]):
        common[rows] = stated[rows[max(is_ranked[rows].sum() - 1, 0) // 2]]
    varies = is_ranked & (stated != common)
    if varies.any():
        own = stated[is_ranked & (codes == codes[varies][0])]
        source.warnings.append(
            f"The fits have different numbers of draws, such as {own.min():,.0f} and "
            f"{own.max():,.0f}. Their ranks were spread at random onto one scale."
        )
    large = common > _MOST_UNMERGED
    if large.any():
        source.warnings.append(
            f"The ranks among {common.max():,.0f} draws were merged into {_MERGED + 1:,} "
            "equal bins."
        )
        common[large] = _MERGED
    # Spread over its own cell first, a uniform rank stays exactly uniform in any bins.
    spread = columns["rank"] + np.random.default_rng(0).random(len(stated))
    moved = np.floor(spread * (common + 1) / (stated + 1))
    columns["rank"] = np.where(stated == common, columns["rank"], moved)
    if "ties" in columns:
        columns["ties"] = np.floor(columns["ties"] * common / stated)
    columns["max_rank"] = common


def _max_ranks(columns: dict[str, Array], source: Columns, rows: Ints, draws: int | None) -> Floats:
    column = source.find("max_rank")
    if column is None:
        if draws is None:
            raise InputError(
                f"{source.path} does not say how many draws each true value was ranked among, and "
                "the largest rank need not be that number. Give that number with --draws, or add "
                "a column max_rank."
            )
        return np.full(len(rows), float(draws))
    stated = source.values(column)[rows]
    # A fit that failed has none.
    is_stated = ~np.isnan(stated)
    if draws is None:
        known = dict(zip(columns["quantity"][is_stated], stated[is_stated], strict=True))
        for index in np.flatnonzero(~is_stated & np.isnan(columns["rank"])):
            stated[index] = known.get(columns["quantity"][index], 1)
    else:
        stated[~is_stated] = draws
    is_valid = (stated >= 1) & (stated <= MOST_DRAWS) & (stated % 1 == 0)
    if not is_valid.all():
        index = is_valid.argmin()
        raise InputError(
            f"{source.where(rows[index])}: max_rank is {stated[index]:g}. It must be the number of "
            f"draws, a whole number from 1 to {MOST_DRAWS:,}."
        )
    if draws is not None and (stated != draws).any():
        index = (stated != draws).argmax()
        raise InputError(
            f"{source.where(rows[index])}: max_rank is {stated[index]:g}, but --draws is {draws}. "
            "Leave out --draws, or correct the column."
        )
    return stated


def _from_fractions(rank: Floats, max_rank: Floats, source: Columns) -> Floats:
    known = ~np.isnan(rank)
    if rank[known].min() < 0 or rank[known].max() > 1 or (rank[known] % 1 == 0).all():
        return rank
    readings = {
        "rank / L": rank * max_rank,
        "(rank + 0.5) / (L + 1)": rank * (max_rank + 1) - 0.5,
        "rank / (L + 1)": rank * (max_rank + 1),
        "(rank + 1) / (L + 1)": rank * (max_rank + 1) - 1,
    }
    fitting = {}
    for formula, counts in readings.items():
        is_whole = abs(counts - counts.round()) < _PRINTING
        is_in_range = (counts > -0.5) & (counts < max_rank + 0.5)
        if (is_whole & is_in_range)[known].all():
            fitting[formula] = counts.round()
    if len(fitting) != 1:
        found = (
            f"could be {' or '.join(fitting)}"
            if fitting
            else f"fit no whole ranks among {max_rank[0]:g} draws"
        )
        raise InputError(
            f"{source.path}: the ranks are fractions from 0 to 1, and they {found}. Check the "
            "number of draws, or scale them by L into counts from 0 to L."
        )
    ((formula, counts),) = fitting.items()
    source.warnings.append(f"The ranks are fractions, {formula}, and were scaled back by L.")
    return counts


def _require_counts(columns: dict[str, Array], source: Columns, rows: Ints) -> None:
    rank, max_rank, quantity = columns["rank"], columns["max_rank"], columns["quantity"]
    wrong = np.flatnonzero(
        ~np.isnan(rank) & ((rank < 0) | (rank > max_rank) | (rank != rank.round()))
    )
    if len(wrong):
        index = wrong[0]
        others = f" ({len(wrong) - 1:,} more are wrong too)" if len(wrong) > 1 else ""
        remedy = "Check the number of draws, and remove any column that holds no ranks."
        if np.nanmin(rank) >= 1 and np.nanmax(rank - max_rank) == 1:
            remedy = "Subtract 1 if these start at 1."
        raise InputError(
            f"{source.where(rows[index])}: the rank of '{quantity[index]}' is {rank[index]:g}"
            f"{others}. A rank counts draws, so it is a whole number from 0 to "
            f"{max_rank[index]:g}. {remedy}"
        )
