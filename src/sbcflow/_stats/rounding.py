"""Tells values that differ only by rounding, so that they can be ranked as ties.

Two programs round a grid, a constant or a sum differently, and ranks would expose it. No tolerance
here is absolute: each is a share of a scale that the quantity itself shows. All of them treat the
truth and the draws alike, so a tolerance that is too wide costs power and raises no false alarm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbcflow._types import Array, Floats, Ints

# Shares of a value, in double and in single precision: what plain arithmetic loses, and what a
# sum of terms that cancel may lose.
_ROUNDING = {False: 1e-13, True: 2e-6}
_CANCELLATION = {False: 1e-8, True: 1e-3}
# Shares of the step of a grid and of a constant. Wide enough for draws that went through text.
_OF_A_STEP, _OF_A_CONSTANT = 1e-4, 1e-5
_ABOUT_A_VALUE = 1e-2
_FEWEST_TO_TELL = 5
# Beside values of size 1, these leave a density too few digits. Some generators of counts work in
# single precision.
_LARGEST_REAL, _SMALLEST_REAL, _LARGEST_COUNT = 1e12, 1e-12, 1e6


@dataclass(frozen=True)
class Precision:
    """Of one quantity, or as arrays of several."""

    single: bool | Array = False
    # Neighbours are one value if they are within this share of their size, or this distance.
    share: float | Floats = _ROUNDING[False]
    distance: float | Floats = 0.0

    @classmethod
    def stacked(cls, each: Sequence["Precision"]) -> "Precision":
        return cls(
            *map(np.array, zip(*((p.single, p.share, p.distance) for p in each), strict=True))
        )


def single_sides(points: Floats) -> list[bool]:
    """Whether the truths, and the draws, in (replications, 1 + L) were in single precision."""
    return [22 <= significant_bits(side).max(initial=0) <= 24 for side in np.hsplit(points, [1])]


def learn_precision(
    points: Floats, largest: Floats, distinct: Ints, any_single: tuple[bool, bool]
) -> Precision:
    """From a quantity's (replications, 1 + L) points, the truth first.

    For each replication, `largest` is the greatest magnitude of any quantity, and `distinct` the
    most distinct draws that any has. `any_single` is `single_sides` of all quantities together.
    """
    finite = np.isfinite(points).all(axis=1)
    points, largest, distinct = points[finite], largest[finite], distinct[finite]
    if not points.size:
        return Precision()
    if ((points == np.round(points)) & (np.abs(points) < 2**53)).all():
        return Precision(share=0.0)
    single, extent = any(single_sides(points)), np.ptp(points, axis=1)
    distance = _grid_distance(points[:, 0])
    # Where no draws differ, any noise is the simulator's.
    coarse = any(any_single) if np.ptp(points[:, 1:], axis=1).any() else any_single[0]
    small = extent <= _CANCELLATION[coarse] * largest
    if small.mean() > 0.9 and _is_residue(points[small], distinct[small], single):
        distance = max(distance, 1e3 * extent[small].max())
    return Precision(single, _ROUNDING[single], distance)


def without_rounding_noise(points: Floats, precision: Precision) -> Floats:
    """Rows of a truth and its draws, with values that differ only by rounding made equal."""
    if np.any(precision.single):
        with np.errstate(over="ignore"):
            points = np.where(np.c_[precision.single], points.astype(np.float32), points)
    truth, draws = points[:, :1], points[:, 1:]
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.abs(draws - truth)
        # A function of the data alone is the same in every draw, and may have lost more.
        alike = (draws[:, :1] == draws).all(axis=1) & (draws.shape[1] > 1) & (precision.share > 0)
        share = np.where(alike, np.maximum(1e-9, 50 * precision.share), precision.share)
        distance = np.broadcast_to(precision.distance, len(points))
        limit = np.maximum(share * np.abs(truth[:, 0]), distance)
        near = np.flatnonzero(((gaps > 0) & (gaps <= 2 * limit[:, None])).any(axis=1))
    if near.size:
        points = points.copy()
        for row in near[np.isfinite(points[near]).all(axis=1)]:
            points[row] = _merged(points[row], share[row], distance[row])
    return points


def _merged(values: Floats, share: float, distance: float) -> Floats:
    """Each group of close neighbours becomes one value, unless together they reach further."""
    levels, place = np.unique(values, return_inverse=True)
    limit = np.maximum(share * np.abs(levels), distance)
    starts = np.append(True, np.diff(levels) > np.maximum(limit[1:], limit[:-1]))
    group = starts.cumsum() - 1
    first, last = np.flatnonzero(starts), np.flatnonzero(np.append(starts[1:], True))
    narrow = levels[last] - levels[first] <= np.maximum(limit[first], limit[last])
    # Which of a group's values stands for it changes no rank, so the truth keeps its own.
    chosen = levels[first]
    chosen[group[place[0]]] = values[0]
    merged: Floats = np.where(narrow[group], chosen[group], levels)[place]
    return merged


def _grid_distance(truths: Floats) -> float:
    """Zero unless the truths keep to a few values."""
    levels, counts = np.unique(truths, return_counts=True)
    if len(truths) < _FEWEST_TO_TELL or (counts == 1).mean() > 0.5:
        return 0.0
    if len(levels) == 1:
        return float(_OF_A_CONSTANT * abs(levels[0]))
    return float(_OF_A_STEP * np.median(np.diff(levels)))


def _is_residue(points: Floats, distinct: Ints, single: bool) -> bool:
    """Whether small differences are what is left of larger terms, rather than a small quantity.

    What is left lies on the coarse lattice of those terms' last bits: it has few significant
    bits, or if it was then scaled, few distinct values.
    """
    draws, truth = points[:, 1:], points[:, :1]
    reach = np.ptp(points, axis=1).max()
    if 0 < np.ptp(truth) < 100 * reach and len(truth) >= _FEWEST_TO_TELL:
        # Draws that follow the truth are of a real quantity, however coarse.
        with np.errstate(all="ignore"):
            following = np.corrcoef(truth[:, 0] / reach, draws.mean(axis=1) / reach)[0, 1]
        if following > 4 / np.sqrt(len(truth)):
            return False
    # It also lies close about some value, or else on both sides of zero.
    wide = points[np.ptp(points, axis=1) > _ABOUT_A_VALUE * np.abs(truth[:, 0])]
    if wide[:, 0].any() and not wide.min() < 0 < wide.max():
        return False
    if significant_bits(points).max() <= (20 if single else 44):
        return True
    nonzero = [row[row != 0] for row in draws]
    expected = np.minimum(distinct, [len(row) for row in nonzero]).sum()
    few = sum(len(np.unique(row)) for row in nonzero) < expected / 2
    among = ((truth == draws) | (truth == 0)).any(axis=1).mean() > 0.5
    return bool(few and among and (points.min() < 0 < points.max() or not truth.any()))


def significant_bits(values: Floats) -> Ints:
    """Of each finite value: 0 for zero, 1 for a power of two, and at most 53."""
    mantissa = np.abs(np.ldexp(np.frexp(values[np.isfinite(values)])[0], 53)).astype(np.int64)
    trailing = np.bitwise_count((mantissa & -mantissa) - 1).astype(np.int64)
    bits: Ints = np.where(mantissa == 0, 0, 53 - trailing)
    return bits


def extreme_values(values: Mapping[str, Array]) -> dict[str, float]:
    """By name, a value of each that has one so large or small that rounding may matter."""
    found = {}
    for name, array in values.items():
        sizes = np.abs(array, dtype=np.float64)
        largest = _LARGEST_REAL if array.dtype.kind == "f" else _LARGEST_COUNT
        is_extreme = ~(sizes <= largest) | ((sizes > 0) & (sizes < _SMALLEST_REAL))
        if is_extreme.any():
            found[name] = float(array[is_extreme][0])
    return found
