"""Names the shape of ranks that have failed, by comparing how well a few explanations fit."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from sbcflow._stats import binomial
from sbcflow._stats.normal_model import LARGEST_BIAS, LARGEST_RATIO, Fit, deviance, normal_model
from sbcflow._types import Floats, Ints

Shape = Literal[
    "uniform",
    "too_narrow",
    "too_wide",
    "biased_high",
    "biased_low",
    "end_spikes",
    "other",
    # Of ranks that depend on the data.
    "too_close_to_prior",
    "too_far_from_prior",
    "depends_on_data",
]

# The deviance that one more parameter must save to be believed: chi-squared's 99.9% point.
_CONVINCING = 10.8
# Spikes must beat a smooth error by this much deviance, since a narrow posterior has them too.
_SPIKE_MARGIN = 4.0
# A second error is mentioned if it is at least this fraction of the first.
_WORTH_MENTIONING = 0.25
# A cup or a cap counts as leaning to one side if this share of its departure is one-sided.
_VISIBLE_TILT = 1 / 3
_UNLIKELY = 0.01
# Past these the ranks hardly change, however much larger the error is.
_SATURATED_BIAS = 0.8 * LARGEST_BIAS
_SATURATED_RATIO = LARGEST_RATIO / 2


class Diagnosis(NamedTuple):
    shape: Shape
    size: float
    sentence: str


class Advice(NamedTuple):
    """What is known of how the draws were made, as sentences for the shapes that it bears on."""

    # Whether the ranked draws were so autocorrelated as to raise the ends; None if unknown.
    autocorrelated: bool | None
    # For a bias, a cup, and spikes at both ends, and for any shape that missed modes can give.
    biased: str
    narrow: str
    spikes: str
    missed: str = ""


UNKNOWN = Advice(
    None,
    "",
    "Autocorrelated draws can look the same.",
    "The draws may be autocorrelated, or the posterior's tails too light.",
)


def diagnose(counts: Ints, advice: Advice, sized: bool = True) -> Diagnosis:
    model = normal_model(len(counts) - 1)
    cells = model.cells(counts)
    shifted = model.fit(cells, bias=True, ratio=False)
    scaled = model.fit(cells, bias=False, ratio=True)
    best = simple = min(shifted, scaled, key=lambda fit: fit.deviance)
    saturated = abs(simple.bias) >= _SATURATED_BIAS or simple.ratio <= 1 / _SATURATED_RATIO
    # With one draw there are two cells, which cannot tell two errors apart.
    if len(cells) > 2 and not saturated:
        both = model.fit(cells, bias=True, ratio=True)
        if both.deviance < simple.deviance - _CONVINCING:
            best = both

    low, high = _spikes(cells, model.uniform)
    spiked_deviance = _spiked_deviance(cells, model.uniform, low, high)

    if not _explains(cells, model.uniform, min(best.deviance, spiked_deviance)):
        return Diagnosis(
            "other",
            math.nan,
            "The ranks are not uniform, but a bias or a wrong sd does not explain them. "
            f"The posterior may have the wrong skew, tails or modes. {advice.missed}".strip(),
        )
    if spiked_deviance < best.deviance - _SPIKE_MARGIN and not saturated:
        ends = int(counts[0]), int(counts[-1])
        ends_differ = 2 * binomial.at_most(min(ends), sum(ends), 0.5) < _UNLIKELY
        if ends_differ and min(low, high) < _WORTH_MENTIONING * max(low, high):
            return _one_spike(counts, low > high, advice)
        return _two_spikes(counts, advice)
    if simple is shifted:
        return _biased(best, advice, sized)
    if best.ratio < 1 and advice.autocorrelated:
        spikes = _two_spikes(counts, advice)
        return spikes._replace(sentence=spikes.sentence + _also_biased(best, sized))
    return _wrong_width(best, advice, sized)


def tilt(counts: Ints) -> Shape | None:
    """The bias of ranks that lean to one side, though a cup or a cap may give them their name."""
    half = len(counts) // 2
    low, high = int(counts[:half].sum()), int(counts[::-1][:half].sum())
    if (low - high) ** 2 <= _CONVINCING * (low + high):
        return None
    model = normal_model(len(counts) - 1)
    # For a bias alone, the two are about equal.
    misplaced = np.abs(model.cells(counts) - counts.sum() * model.uniform).sum()
    if abs(low - high) < _VISIBLE_TILT * misplaced:
        return None
    return "biased_high" if low > high else "biased_low"


def ruled_out(counts: Ints) -> set[Shape]:
    """The shapes that fit the ranks convincingly worse than another does.

    Each has the best of the errors that would show it. A bias may thus come with an error of the
    sd that is up to twice as large.
    """
    model = normal_model(len(counts) - 1)
    cells = model.cells(counts)
    sizes = np.geomspace(0.01, LARGEST_BIAS, 30)
    steps = np.concatenate([-sizes, [0], sizes])
    bias, scale = (each.ravel() for each in np.meshgrid(steps, steps))
    chances = model.chances(bias, np.exp(scale / math.sqrt(2)))
    smooth = np.array([deviance(cells, each) for each in chances])
    low, high = _spikes(cells, model.uniform)
    at_zero, at_top, at_both = (
        _spiked_deviance(cells, model.uniform, *ends) for ends in ((low, 0), (0, high), (low, high))
    )
    # Whether a cup is called spikes depends on the draws' autocorrelation, not on the ranks.
    cup = min(smooth[-scale >= abs(bias)].min(), at_both)
    misfits: dict[Shape, float] = {
        "uniform": deviance(cells, model.uniform),
        "biased_high": min(smooth[2 * bias >= abs(scale)].min(), at_zero),
        "biased_low": min(smooth[-2 * bias >= abs(scale)].min(), at_top),
        "too_wide": smooth[scale >= abs(bias)].min(),
        "too_narrow": cup,
        "end_spikes": cup,
    }
    least = min(misfits.values())
    return {shape for shape, misfit in misfits.items() if misfit > least + _CONVINCING}


def rounded(value: float) -> str:
    """Two significant digits, never in exponent form."""
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _explains(cells: Ints, uniform: Floats, left: float) -> bool:
    """Whether a fit gains on the uniform, and leaves only noise or under half of the misfit."""
    # Noise alone gives a deviance that is about chi-squared on these degrees of freedom.
    total, freedom = deviance(cells, uniform), len(cells) - 1
    if chdtrc(1, max(total - left, 0)) > _UNLIKELY:
        return False
    return bool(chdtrc(freedom, max(left, 0)) > _UNLIKELY or left - freedom < total - left)


def _spikes(cells: Ints, uniform: Floats) -> tuple[float, float]:
    """The shares of ranks at 0 and at L beyond a flat histogram of the others."""
    if len(cells) == 2:
        return 0.0, 0.0
    shares = cells / cells.sum()
    spiked = np.zeros(len(cells), dtype=bool)
    height = 1.0
    for end in sorted((0, -1), key=lambda end: -shares[end]):
        if shares[end] > height * uniform[end]:
            spiked[end] = True
            height = shares[~spiked].sum() / uniform[~spiked].sum()
    excess = np.where(spiked, shares - height * uniform, 0)
    return float(excess[0]), float(excess[-1])


def _spiked_deviance(cells: Ints, uniform: Floats, low: float, high: float) -> float:
    spiked = uniform * (1 - low - high)
    spiked[[0, -1]] += low, high
    return deviance(cells, spiked)


def _biased(fit: Fit, advice: Advice, sized: bool) -> Diagnosis:
    sentence = f"The posterior is {bias_words(fit, sized)}."
    if _scale_error(fit) > _WORTH_MENTIONING * abs(fit.bias):
        sentence += f" It is also {width_words(fit, sized)}."
    shape: Shape = "biased_high" if fit.bias > 0 else "biased_low"
    return Diagnosis(shape, abs(fit.bias), _joined(sentence, advice.biased))


def _wrong_width(fit: Fit, advice: Advice, sized: bool) -> Diagnosis:
    sentence = f"The posterior is {width_words(fit, sized)}.{_also_biased(fit, sized)}"
    if fit.ratio > 1:
        return Diagnosis("too_wide", fit.ratio, sentence)
    return Diagnosis("too_narrow", fit.ratio, _joined(sentence, advice.narrow, advice.missed))


def _one_spike(counts: Ints, at_zero: bool, advice: Advice) -> Diagnosis:
    if at_zero:
        count, missed, side = counts[0], "low", "above"
    else:
        count, missed, side = counts[-1], "high", "below"
    share = count / counts.sum()
    finding = (
        f"The posterior misses {missed} values: every draw is {side} the true value in "
        f"{rounded(100 * share)}% of fits, where {rounded(100 / len(counts))}% is expected."
    )
    shape: Shape = "biased_high" if at_zero else "biased_low"
    return Diagnosis(shape, math.nan, _joined(finding, advice.biased or advice.missed))


def _two_spikes(counts: Ints, advice: Advice) -> Diagnosis:
    share, expected = float((counts[0] + counts[-1]) / counts.sum()), 2 / len(counts)
    finding = (
        f"The true value lies outside all draws in {rounded(100 * share)}% of fits, where "
        f"{rounded(100 * expected)}% is expected."
    )
    causes = (advice.spikes, advice.missed)
    # A chain that seldom crosses between modes is autocorrelated too, but that is not the cure.
    sentence = _joined(finding, *(causes[::-1] if advice.autocorrelated else causes))
    if advice.autocorrelated is False:
        return Diagnosis("too_narrow", math.nan, sentence)
    return Diagnosis("end_spikes", share - expected, sentence)


def _scale_error(fit: Fit) -> float:
    """The bias that would disturb the ranks as much as this fit's sd error does."""
    return math.sqrt(2) * abs(math.log(fit.ratio))


def _also_biased(fit: Fit, sized: bool) -> str:
    if abs(fit.bias) > _WORTH_MENTIONING * _scale_error(fit):
        return f" The posterior is also {bias_words(fit, sized)}."
    return ""


def bias_words(fit: Fit, sized: bool) -> str:
    side = "too high" if fit.bias > 0 else "too low"
    if not sized:
        return side
    size = abs(fit.bias)
    amount = f"about {rounded(size)}" if size < _SATURATED_BIAS else f"over {_SATURATED_BIAS:g}"
    return f"{amount} sd {side}"


def width_words(fit: Fit, sized: bool) -> str:
    if not sized:
        return "too wide" if fit.ratio > 1 else "too narrow"
    if fit.ratio < 1 / _SATURATED_RATIO:
        return f"too narrow: its sd is under {1 / _SATURATED_RATIO:g} times the true one"
    if fit.ratio > _SATURATED_RATIO:
        return f"too wide: its sd is over {_SATURATED_RATIO:g} times the true one"
    if fit.ratio > 2:
        return f"too wide: its sd is about {rounded(fit.ratio)} times the true one"
    if fit.ratio > 1:
        return f"too wide: its sd is about {rounded(100 * (fit.ratio - 1))}% too large"
    return f"too narrow: its sd is about {rounded(100 * (1 - fit.ratio))}% too small"


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
