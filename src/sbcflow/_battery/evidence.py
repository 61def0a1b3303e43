"""What the runs on one model show: that the sampler is wrong, right to within limits, or slow."""

import math
from dataclasses import dataclass, field
from itertools import compress
from statistics import fmean
from typing import Any, Literal

import numpy as np
from scipy.special import bdtr, stdtr, stdtrit

from sbcflow._engines.python.target import IGNORES_RNG
from sbcflow._stats.diagnosis import rounded
from sbcflow._stats.exact_scores import TAIL_SHARE
from sbcflow._types import Floats

Outcome = Literal["pass", "fail", "slow", "unsettled", "error"]

# The numbers of runs after which they are judged, and the lengths that are tried for each kind.
LOOKS = (4, 8, 16, 32)
DRAWS, STEPS = (2000, 8000, 32000), (10, 40, 160)
_TESTS = len(LOOKS) * len(DRAWS)
# A pass rules out a bias of this many sds, and an sd that is off by this much in its log.
_LARGEST_BIAS, _LARGEST_LOG_RATIO = 0.2, math.log(1.1)
# No smaller error fails, since the exact means are themselves estimated.
_TOLERANCE = 0.02
# What a run needs for its mean to be nearly normal and free of its start.
_FEWEST_EFFECTIVE, _LEAST_MOVEMENT = 50, 0.2
# Lower, since the least of many directions is underestimated.
_LEAST_IN_ANY_DIRECTION = 0.02
# A kernel that keeps a larger share of its chains apart from the others does not pass.
_MOST_CUT_OFF = 0.01
# An error that is this sure is looked into further, though it is small enough to pass.
_SUSPICIOUS = 1e-3
# Of the draws that belong far out in the tails, the share that a pass needs.
_LEAST_REACH = 0.25
# Of a model's level, for the test of a kernel's tails.
_SHARE_OF_THE_TAILS = 0.1


@dataclass
class Evidence:
    model: str
    # Of its variables.
    names: list[str]
    # The principal axes that have a score.
    axes: int
    is_kernel: bool
    # This model's share.
    level: float
    # How many times the runs have been made longer, and those of that length.
    lengthened: int = 0
    runs: list[dict[str, Any]] = field(default_factory=list)
    outcome: Outcome = "unsettled"
    diagnosis: str = ""
    effort: int = 1

    @property
    def length(self) -> int:
        if self.is_kernel:
            return STEPS[self.lengthened]
        return DRAWS[self.lengthened] * self.effort

    @property
    def wanted(self) -> range:
        """The runs to make next."""
        return range(len(self.runs), next(look for look in LOOKS if look > len(self.runs)))

    def add(self, runs: list[dict[str, Any]]) -> None:
        if errors := [run["error"] for run in runs if "error" in run]:
            self.outcome, self.diagnosis = "error", errors[0]
            return
        self.runs += runs
        if not self.is_kernel and self.ess and runs[0]["scores"] == runs[1]["scores"]:
            self.outcome, self.diagnosis = "error", f"{IGNORES_RNG}."
            return
        self._judge()

    def _judge(self) -> None:
        is_last, slowness = len(self.runs) == LOOKS[-1], self._slowness()
        is_wrong = not slowness and self.p_value <= self.level
        if not slowness and not is_wrong and self.strays:
            self.outcome = "fail"
            self.diagnosis = (
                f"{self.strays:,} of its draws lie far beyond any that the model would give."
            )
            return
        if is_wrong and self._fades():
            slowness = "Its early draws still show where it started, so it needs a longer warm-up."
        if slowness and self.lengthened + 1 < len(DRAWS):
            self.lengthened, self.runs, self.diagnosis = self.lengthened + 1, [], slowness
        elif slowness:
            self.outcome, self.diagnosis = "slow", slowness
        elif is_wrong:
            self.outcome, self.diagnosis = "fail", self._failure()
        elif self.misses_the_tails:
            self.outcome = "slow" if is_last else "unsettled"
            self.diagnosis = self._tails()
        elif self._is_within_limits() and (is_last or self.suspicion > _SUSPICIOUS):
            bias, width = self.limits
            self.outcome = "pass"
            self.diagnosis = (
                f"No mean is off by over {rounded(bias)} sd, and no sd by over "
                f"{rounded(100 * width)}%."
            )
        elif is_last:
            self.outcome = "slow"
            self.diagnosis = (
                "Its runs differ too much from one another to show whether it is right."
            )
        else:
            self.diagnosis = f"{self._worst_error()}, but that may be chance."

    @property
    def p_value(self) -> float:
        """It allows for all scores, looks and lengths. Only whole runs count as independent."""
        return min(self._p_of_the_scores(), self._p_of_the_tails(), 1.0)

    @property
    def suspicion(self) -> float:
        """A bolder p-value, which only decides where to look further."""
        if not self.runs:
            return 1.0
        return min(_least_p(self._pooled_parts()), self._p_of_crossings())

    @property
    def misses_the_tails(self) -> bool:
        """A chain that hardly moves misses them too, but that is not its trouble."""
        if not self.runs or self._slowness():
            return False
        return self._far_out() < _LEAST_REACH * TAIL_SHARE

    @property
    def stuck(self) -> list[str]:
        """The variables that keep one value throughout each chain of each run."""
        if self.is_kernel or not self.runs:
            return []
        is_constant = np.all([run["constant"] for run in self.runs], axis=0)
        return list(compress(self.names, is_constant))

    @property
    def errors(self) -> tuple[float, float]:
        """The largest bias in sds, and the sd's ratio that is furthest from 1."""
        count, means = len(self.names), self._means().mean(axis=0)
        log_ratio = max(means[count : 2 * count], key=abs)
        return float(max(means[:count], key=abs)), _ratio(log_ratio)

    @property
    def limits(self) -> tuple[float, float]:
        """Upper 95% limits of the largest bias, and of the largest relative error of an sd."""
        parts, means = self._pooled_parts(), self._means()
        error = np.maximum(_standard_error(parts), _standard_error(means))
        bounds = np.abs(means.mean(axis=0)) + stdtrit(len(parts) - 1, 0.95) * error
        count = len(self.names)
        return float(bounds[:count].max()), math.expm1(bounds[count:].max())

    @property
    def ess(self) -> float:
        return math.nan if self.is_kernel else sum(run["ess"] for run in self.runs)

    def _parts(self) -> Floats:
        """As (runs, parts, scores). A kernel's are scaled up to where it would end."""
        scores = np.array([run["scores"] for run in self.runs])
        return scores / self._movement().clip(_LEAST_MOVEMENT, 1) if self.is_kernel else scores

    def _pooled_parts(self) -> Floats:
        """As (parts of all runs, scores)."""
        parts = self._parts()
        return parts.reshape(-1, parts.shape[2])

    def _means(self) -> Floats:
        means: Floats = self._parts().mean(axis=1)
        return means

    def _movement(self) -> Floats:
        movement: Floats = np.mean([run["movement"] for run in self.runs], axis=0)
        return movement

    @property
    def strays(self) -> int:
        return sum(run["strays"] for run in self.runs)

    def _far_out(self) -> float:
        return fmean(run["far_out"] for run in self.runs)

    def _p_of_the_scores(self) -> float:
        if self.is_kernel:
            return _least_p(self._pooled_parts()) * _TESTS / (1 - _SHARE_OF_THE_TAILS)
        return _least_p(self._means()) * _TESTS

    def _p_of_the_tails(self) -> float:
        return self._p_of_crossings() * _TESTS / _SHARE_OF_THE_TAILS

    def _p_of_crossings(self) -> float:
        """A right kernel takes as many chains into the tails as out of them, so this is exact.

        A whole run has no such test, since a right chain may make a few long visits there.
        """
        if not self.is_kernel:
            return 1.0
        left, entered = np.sum([run["crossings"] for run in self.runs], axis=0)
        return min(2 * float(bdtr(min(left, entered), left + entered, 0.5)), 1.0)

    def _is_within_limits(self) -> bool:
        bias, width = self.limits
        return bias < _LARGEST_BIAS and math.log1p(width) < _LARGEST_LOG_RATIO

    def _slowness(self) -> str:
        if self.is_kernel:
            # A change is a fault however slowly it comes.
            return "" if self.p_value <= self.level else self._lack_of_reach()
        ess = self.ess / len(self.runs)
        if ess >= _FEWEST_EFFECTIVE:
            return ""
        if self.stuck == self.names:
            return f"All {self.length:,} draws of a run are the same point."
        if self.stuck:
            return f"{self.stuck[0]} never changes in a run of {self.length:,} draws."
        return (
            f"It mixes too slowly to be judged: {self.length:,} draws, in the order given, "
            f"have an ESS of {ess:.0f}."
        )

    def _lack_of_reach(self) -> str:
        movement, steps = self._movement(), f"{self.length} transitions"
        if movement.max() < _LEAST_MOVEMENT:
            return f"It moves too little in {steps} to be judged."
        cut_off = np.mean([run["cut_off"] for run in self.runs], axis=0)
        if cut_off.max() > _MOST_CUT_OFF:
            name = self.names[cut_off.argmax()]
            return f"In {steps}, no chain gets from the low values of {name} to the high ones."
        if movement.min() < _LEAST_MOVEMENT:
            return f"After {steps}, its points still depend too much on their starts to be judged."
        if fmean(run["least_movement"] for run in self.runs) < _LEAST_IN_ANY_DIRECTION:
            return "In some direction it hardly moves at all, so it cannot reach every point."
        return ""

    def _fades(self) -> bool:
        """Whether the clearest error is mostly in the first part of each run."""
        parts = self._parts()[:, :, self._worst()].mean(axis=0)
        return not self.is_kernel and abs(parts[1:].mean()) < abs(parts[0]) / 3

    def _failure(self) -> str:
        if self._p_of_the_scores() > self.level:
            return self._tails()
        if self.misses_the_tails:
            return f"{self._worst_error()}. {self._tails()}"
        return f"{self._worst_error()}."

    def _tails(self) -> str:
        share = self._far_out()
        found = f"{rounded(100 * share)}%" if share else "None"
        return (
            f"{found} of its draws lie in the far tails, where {rounded(100 * TAIL_SHARE)}% should."
        )

    def _worst(self) -> int:
        return int(_t_values(self._pooled_parts()).argmax())

    def _worst_error(self) -> str:
        place, count = self._worst(), len(self.names)
        value = float(self._means().mean(axis=0)[place])
        if place < count:
            side = "high" if value > 0 else "low"
            return f"{self.names[place]} is about {rounded(abs(value))} sd too {side}"
        subjects = [f"{name} is" for name in self.names]
        subjects += ["A combination of the parameters is"] * self.axes
        subjects += ["The parameters are", "Combinations of the parameters are"]
        ratio = _ratio(value)
        side = "wide" if ratio > 1 else "narrow"
        amount = f"about {rounded(100 * abs(ratio - 1))}%" if 0.5 < ratio < 1.5 else "far"
        return f"{subjects[place - count]} {amount} too {side}"


def _ratio(score: float) -> float:
    """Of the sds. The score is nearly half the relative error of the variance."""
    return math.sqrt(max(1 + 2 * score, 0))


def _standard_error(units: Floats) -> Floats:
    error: Floats = units.std(axis=0, ddof=1) / math.sqrt(len(units))
    return error


def _t_values(units: Floats) -> Floats:
    excess = np.abs(units.mean(axis=0)) - _TOLERANCE
    values: Floats = excess / np.maximum(_standard_error(units), 1e-9)
    return values


def _least_p(units: Floats) -> float:
    return float(2 * units.shape[1] * stdtr(len(units) - 1, -_t_values(units).max()))
