"""Pass or fail for each quantity, at one error rate over all quantities and all tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbcflow._stats.diagnosis import UNKNOWN, Advice, Diagnosis, Shape, diagnose, rounded
from sbcflow._stats.normal_model import normal_model
from sbcflow._stats.region_diagnosis import diagnose_pattern
from sbcflow._stats.regions import Pattern
from sbcflow._stats.sensitivity import detectable_errors
from sbcflow._stats.uniformity import ends_p_value, gamma_p_value, score_tests
from sbcflow._types import Floats, Ints


@dataclass(frozen=True)
class Judgement:
    """What one quantity's ranks say.

    `p_value` allows for the four tests of the histogram and for `p_data`, which is NaN where the
    ranks were not tested against the data. `p_adjusted` also allows for the other quantities.

    `size` is the bias in true posterior sds (positive) for `biased_high` and `biased_low`, the
    computed over the true sd for `too_narrow` and `too_wide`, and the excess share of ranks at
    0 and L for `end_spikes`. For `too_close_to_prior` and `too_far_from_prior` it is the bias in
    the outer quarters of the data sets. It is NaN where none of these describes the ranks.

    `missed_bias` (in sds) and `missed_sd_error` (0.1 is 10%) are the errors that would have been
    caught nine times in ten, so smaller ones could have been missed. They are infinite if there
    are too few ranks to catch any error so often, and NaN for a failed quantity.
    """

    p_value: float
    p_adjusted: float
    passed: bool
    shape: Shape
    size: float
    diagnosis: str
    p_gamma: float
    p_location: float
    p_spread: float
    p_ends: float
    p_data: float
    missed_bias: float
    missed_sd_error: float
    # What `shape` would be without the tests against the data.
    histogram_shape: Shape
    # Whether the diagnosis speaks of the data.
    has_pattern: bool


class _PValues(NamedTuple):
    p_gamma: float
    p_location: float
    p_spread: float
    p_ends: float


_TESTS = len(_PValues._fields)
# Of a quantity's level, for the tests against the data. It costs the others 3 points of power.
_DATA_SHARE = 0.2
# The `p_data` below which a failure is said to depend on the data.
_SURE_PATTERN = 0.001


def judge(
    counts: Sequence[Ints],
    level: float = 0.01,
    advice: Sequence[Advice] | None = None,
    share: float = 1,
    sized: bool = True,
    patterns: Sequence[Pattern | None] | None = None,
) -> list[Judgement]:
    """Judge each tally of the ranks 0..L. If all are uniform, any fails with chance <= level.

    `advice` changes each one's diagnosis, never a p-value. `share` is that of the level which this
    look may use, and is allowed for in `p_adjusted`. Only `sized` diagnoses name sizes.
    `patterns` has the result of each one's tests against the data, where it had any.
    """
    if not 0 < level < 1:
        raise ValueError(f"The level must lie between 0 and 1, not {level}.")
    tallies = [_checked(tally, index) for index, tally in enumerate(counts)]
    advice = [UNKNOWN] * len(tallies) if advice is None else advice
    if len(advice) != len(tallies):
        raise ValueError(f"There are {len(tallies)} quantities but advice for {len(advice)}.")

    patterns = patterns or [None] * len(tallies)
    tests = _tested(tallies)
    p_values = np.array(list(map(_combined, tests, patterns)))
    single = single_level(level * share, len(tallies))

    verdicts = []
    for index, p_adjusted in enumerate(np.minimum(holm(p_values) / share, 1).tolist()):
        tally, pattern, passed = tallies[index], patterns[index], p_adjusted > level
        bias = sd_error = math.nan
        has_pattern, histogram = False, None
        if passed:
            bias, sd_error = detectable_errors(*_size(tally), single * _histogram_share(pattern))
            found = _pass(bias, sd_error, sized)
        else:
            p_histogram = _histogram_p_value(tests[index], pattern)
            rests_on_data = p_values[index] < min(p_histogram, 1)
            if not rests_on_data or p_histogram * len(tallies) <= level * share:
                found = histogram = diagnose(tally, advice[index], sized)
            if pattern and (rests_on_data or pattern.p_value <= _SURE_PATTERN):
                has_pattern, found = True, diagnose_pattern(pattern, histogram, sized)
        verdicts.append(
            Judgement(
                p_value=float(p_values[index]),
                p_adjusted=p_adjusted,
                passed=passed,
                shape=found.shape,
                size=found.size,
                diagnosis=found.sentence,
                p_data=pattern.p_value if pattern else math.nan,
                missed_bias=bias,
                missed_sd_error=sd_error,
                histogram_shape=histogram.shape if histogram else "uniform",
                has_pattern=has_pattern,
                **tests[index]._asdict(),
            )
        )
    return verdicts


def fails(
    counts: Sequence[Ints], level: float, patterns: Sequence[Pattern | None] | None = None
) -> bool:
    """Whether `judge` would fail any, for less work."""
    p_values = map(_combined, _tested(counts), patterns or [None] * len(counts))
    return any(p_value * len(counts) <= level for p_value in p_values)


def single_level(level: float, quantities: int) -> float:
    """That at which any one test of one of them surely fails it."""
    return level / (_TESTS * max(quantities, 1))


def holm(p_values: Floats) -> Floats:
    """Holm's adjusted p-values, which hold under any dependence between the tests."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def _size(counts: Ints) -> tuple[int, int]:
    return int(counts.sum()), len(counts) - 1


def _tested(tallies: Sequence[Ints]) -> list[_PValues]:
    # Quantities of one size go together, so that each null distribution is built only once.
    order = sorted(range(len(tallies)), key=lambda index: _size(tallies[index]))
    tests = {index: _test(tallies[index]) for index in order}
    return [tests[index] for index in range(len(tallies))]


def _histogram_share(pattern: Pattern | None) -> float:
    return 1 - _DATA_SHARE if pattern else 1


def _histogram_p_value(tests: _PValues, pattern: Pattern | None) -> float:
    return _TESTS * min(tests) / _histogram_share(pattern)


def _combined(tests: _PValues, pattern: Pattern | None) -> float:
    of_data = pattern.p_value / _DATA_SHARE if pattern else 1
    return min(_histogram_p_value(tests, pattern), of_data, 1.0)


def _checked(counts: Ints, index: int) -> Ints:
    tally = np.asarray(counts)
    if tally.ndim != 1 or len(tally) < 2:
        raise ValueError(f"Quantity {index} needs one count for each rank 0..L, with L >= 1.")
    if not (np.isfinite(tally) & (tally >= 0) & (tally == np.floor(tally))).all():
        raise ValueError(f"The counts of quantity {index} must be whole numbers, 0 or more.")
    if not tally.any():
        raise ValueError(f"Quantity {index} has no ranks.")
    return tally.astype(np.int64)


def _test(counts: Ints) -> _PValues:
    max_rank = len(counts) - 1
    cells = normal_model(max_rank).cells(counts)
    location, spread = score_tests(int(counts.sum()), max_rank)
    return _PValues(
        gamma_p_value(counts), location.p_value(cells), spread.p_value(cells), ends_p_value(counts)
    )


def _pass(bias: float, sd_error: float, sized: bool) -> Diagnosis:
    if math.isinf(bias):
        caveat = "there are too few of them to rule out even a large error"
    elif not sized:
        return Diagnosis("uniform", math.nan, "The ranks are consistent with uniform.")
    else:
        width = (
            "any error in the sd"
            if math.isinf(sd_error)
            else f"an sd off by up to {rounded(100 * sd_error)}%"
        )
        caveat = f"a bias of up to {rounded(bias)} sd or {width} could have been missed"
    return Diagnosis("uniform", math.nan, f"The ranks are consistent with uniform, but {caveat}.")
