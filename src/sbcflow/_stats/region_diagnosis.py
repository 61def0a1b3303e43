"""Puts into words how a failed quantity's ranks depend on the data."""

import math
from typing import NamedTuple

import numpy as np

from sbcflow._stats.diagnosis import Diagnosis, bias_words, width_words
from sbcflow._stats.normal_model import Fit, deviance, normal_model
from sbcflow._stats.regions import BINS, Covariate, Pattern, rank_scores
from sbcflow._types import Array, Floats

# In standard errors: an error within one region, and one of the sd besides a trend.
_NOTICEABLE, _CONVINCING = 2.5, 3.3
# The share of the ranks' excess variance from which a varying bias accounts for a cup.
_MOST_OF_IT = 0.5
# The correlation from which a summary of the data can stand for a prediction.
_ALIKE = 0.9
_CUPS = ("too_narrow", "end_spikes", "other")


class _Region(NamedTuple):
    words: str
    fit: Fit
    # Of the location and of the spread, in standard errors.
    departures: Floats
    # Whether a wrong sd fits its ranks better than a bias does, and how much deviance per rank.
    is_of_the_width: bool
    error: float


def diagnose_pattern(pattern: Pattern, histogram: Diagnosis | None, sized: bool) -> Diagnosis:
    """`histogram` is what the ranks say without the data; None if they pass that way."""
    low, high = _regions(pattern)
    is_trend = not pattern.in_spread and pattern.cut is None
    changes_sign = low.fit.bias * high.fit.bias < 0
    leads = histogram is None or (histogram.shape in _CUPS and _accounts_for_a_cup(pattern))
    if is_trend and changes_sign and pattern.strongest.role != "summary":
        found = _distance_from_prior(pattern, low, high, leads, sized)
    else:
        found = _regional_error(low, high, sized)
    if histogram and not leads:
        return histogram._replace(sentence=f"{histogram.sentence} {found.sentence}")
    return found


def shown_covariate(pattern: Pattern) -> Covariate:
    """A reader knows the data better than a prediction from them."""
    strongest = pattern.strongest
    summaries = [each for each in pattern.covariates if each.role == "summary"]
    if strongest.role == "summary" or not summaries:
        return strongest
    nearest = max(summaries, key=lambda summary: _likeness(summary, strongest))
    return nearest if _likeness(nearest, strongest) >= _ALIKE and pattern.cut is None else strongest


def _likeness(first: Covariate, second: Covariate) -> float:
    known = (first.bins < BINS) & (second.bins < BINS)
    pair = np.array([first.bins[known], second.bins[known]], np.float64)
    if known.sum() < len(known) / 4 or not np.ptp(pair, axis=1).all():
        return 0.0
    return abs(float(np.corrcoef(pair[0], pair[1])[0, 1]))


def _regions(pattern: Pattern) -> tuple[_Region, _Region]:
    """The two sides of a cut, or the outer quarters of a trend."""
    covariate = shown_covariate(pattern)
    bins, known = covariate.bins, covariate.bins < BINS
    if pattern.cut is None:
        least, most = bins[known].min(), bins[known].max()
        is_low = bins <= min(max(least, BINS // 4 - 1), most - 1)
        is_high = known & ~is_low & (bins >= min(most, BINS - BINS // 4))
    else:
        is_low, is_high = bins <= pattern.cut, known & (bins > pattern.cut)
    return _region(pattern, covariate, is_low, False), _region(pattern, covariate, is_high, True)


def _region(pattern: Pattern, covariate: Covariate, inside: Array, is_high: bool) -> _Region:
    ranks, model = pattern.ranks[inside], normal_model(pattern.max_rank)
    cells = model.cells(np.bincount(ranks, minlength=pattern.max_rank + 1))
    fit = model.fit(cells, bias=True, ratio=len(cells) > 2)
    departures = rank_scores(ranks, pattern.max_rank).sum(axis=1) / math.sqrt(len(ranks))
    shifted = model.fit(cells, bias=True, ratio=False).deviance
    scaled = model.fit(cells, bias=False, ratio=True).deviance if len(cells) > 2 else math.inf
    error = (deviance(cells, model.uniform) - min(shifted, scaled)) / len(ranks)
    return _Region(_place(covariate, inside, is_high), fit, departures, scaled < shifted, error)


def _place(covariate: Covariate, inside: Array, is_high: bool) -> str:
    values = covariate.values[inside]
    size = "large" if is_high else "small"
    if covariate.role != "summary":
        return f"where the data suggest that the true value is {size}"
    if values.min() == values.max():
        return f"where {covariate.name} is {_number(values[0], covariate)}"
    if not is_high:
        return f"where {covariate.name} is small ({_number(values.max(), covariate)} or less)"
    below = covariate.values[(covariate.bins < BINS) & (covariate.values < values.min())]
    return f"where {covariate.name} is large (over {_number(below.max(), covariate)})"


def _number(value: float, covariate: Covariate) -> str:
    """With enough digits to tell it from the covariate's other values."""
    low, high = np.quantile(covariate.values[covariate.bins < BINS], [0.25, 0.75])
    shared = math.log10(abs(value) / (high - low)) if high > low and value else 0
    return f"{float(f'{value:.{3 + max(int(shared), 0)}g}'):.12g}"


def _distance_from_prior(
    pattern: Pattern, low: _Region, high: _Region, leads: bool, sized: bool
) -> Diagnosis:
    location = rank_scores(pattern.ranks, pattern.max_rank)[0]
    known = pattern.strongest.bins < BINS
    is_close = np.cov(pattern.strongest.bins[known], location[known])[0, 1] < 0
    sides = (f"{bias_words(each.fit, sized)} {each.words}" for each in (low, high))
    start = "The posterior is" if leads else "The posterior is also"
    sentence = (
        f"{start} too {'close to' if is_close else 'far from'} the prior mean: "
        f"it is {', and '.join(sides)}."
    )
    if leads:
        sentence += _also_wrong_width(pattern, sized)
    sentence += (
        " Common causes are a prior that is too tight or counts twice, and data that count too "
        "little. In a sampler of your own, look for a missing Hastings term."
        if is_close
        else " Common causes are a prior that is left out, and data that count twice."
    )
    size = math.hypot(low.fit.bias, high.fit.bias) / math.sqrt(2)
    return Diagnosis("too_close_to_prior" if is_close else "too_far_from_prior", size, sentence)


def _regional_error(low: _Region, high: _Region, sized: bool) -> Diagnosis:
    # Not by the test that found the pattern: a large bias also shows in the ranks' spread.
    worst, other = sorted((low, high), key=lambda each: -each.error)
    score = int(worst.is_of_the_width)

    def words(region: _Region) -> str:
        if not region.is_of_the_width:
            return f"{bias_words(region.fit, sized)} {region.words}"
        shape, colon, amount = width_words(region.fit, sized).partition(":")
        return f"{shape} {region.words}{colon}{amount}"

    sentence = f"The error depends on the data. The posterior is {words(worst)}."
    is_alike = other.is_of_the_width == worst.is_of_the_width
    if abs(other.departures[int(other.is_of_the_width)]) <= _NOTICEABLE:
        sentence += f" No such error shows {other.words}."
    elif is_alike and other.departures[score] * worst.departures[score] > 0:
        sentence += f" The error is smaller {other.words}."
    else:
        sentence += f" It is {words(other)}."
    return Diagnosis("depends_on_data", math.nan, sentence)


def _variances(pattern: Pattern) -> tuple[float, float]:
    """Of the ranks' location scores: that between the bins, and that within them."""
    known = pattern.strongest.bins < BINS
    bins = pattern.strongest.bins[known]
    location = rank_scores(pattern.ranks[known], pattern.max_rank)[0]
    means = np.bincount(bins, location) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].var()), float((location - means[bins]).var())


def _accounts_for_a_cup(pattern: Pattern) -> bool:
    """A bias whose sign varies raises both ends of the histogram, as a narrow posterior does."""
    between, within = _variances(pattern)
    return not pattern.in_spread and between >= _MOST_OF_IT * (between + within - 1)


def _also_wrong_width(pattern: Pattern, sized: bool) -> str:
    """Only where the bias is too small to push the ranks against the ends."""
    between, within = _variances(pattern)
    error = math.sqrt(2 / int((pattern.strongest.bins < BINS).sum()))
    if between > 1 or abs(within - 1) < _CONVINCING * error + between / 4:
        return ""
    return f" It is also {width_words(Fit(0, within**-0.5, 0), sized)}."
