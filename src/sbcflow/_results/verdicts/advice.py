"""What to say of thinning and chains when ranks fail, given how the draws were made."""

import math
from dataclasses import dataclass

import numpy as np

from sbcflow._results.result_types import MADE_ELSEWHERE, FitCounts, Run
from sbcflow._results.verdicts.tally import Tally
from sbcflow._stats.diagnosis import UNKNOWN, Advice, rounded

# Mean lag-one correlation of squared deviations: that of an AR(1) chain with phi near 0.25.
_AUTOCORRELATED = 0.05
# The share of fits with a high R-hat from which chains are said to disagree.
_MANY = 0.1

_LIGHT_TAILS = "the posterior's tails are too light or some fits miss altogether."
_INDEPENDENT = Advice(
    False,
    "",
    "The draws were effectively independent, so thinning will not help.",
    f"The draws were effectively independent, so {_LIGHT_TAILS}",
)
NO_ADVICE = Advice(None, "", "", "")
_NO_CLAIM = Advice(False, "", "", f"Either {_LIGHT_TAILS}")


@dataclass(frozen=True)
class Sampling:
    markov: bool
    automatic: bool
    chains: int
    # Shares of the fits.
    short: float
    stuck: float
    disagreeing: float
    # A function's draws count as a chain, though they may be none.
    presumed: bool = False
    # If so, no setting of ours can change the fits.
    is_elsewhere: bool = False

    @classmethod
    def of(cls, run: Run, fits: FitCounts) -> "Sampling":
        settings, total = run["settings"], max(fits["statuses"].get("ok", 0), 1)
        flags = ("thinning_cap", "rerun_skipped", "constant", "high_rhat")
        capped, skipped, stuck, disagreeing = (fits["flags"].get(f, 0) / total for f in flags)
        short = capped + skipped + fits["flags"].get("short_chains", 0) / total
        # For runs that do not say: only a chain has an ESS, and ranks from elsewhere may be one's.
        markov = "ess" in fits["diagnostics"] or "roles" not in run
        chains = run.get("chains", settings.get("options", {}).get("chains", 1) if markov else 0)
        automatic = settings.get("thin") == "auto"
        is_function = ":" in settings.get("algorithm", "")
        is_elsewhere = MADE_ELSEWHERE in run["engine"]
        presumed = is_function or is_elsewhere
        return cls(chains > 0, automatic, chains, short, stuck, disagreeing, presumed, is_elsewhere)

    def advice(self, tally: Tally) -> Advice:
        correlation = _correlation(tally)
        if self.stuck > 0.5:
            stuck = "Most chains never moved, which has this effect. Tune the sampler."
            return Advice(True, stuck, stuck, stuck)
        if correlation is None:
            return UNKNOWN
        if not self.markov:
            return _INDEPENDENT
        if self.automatic:
            return self._after_thinning_by_ess(tally, correlation)._replace(missed=self._modes())
        if correlation > _AUTOCORRELATED:
            return Advice(
                True,
                "The draws are also autocorrelated; thin them to see whether this remains.",
                "",
                "The draws are autocorrelated, which has this effect. "
                "Thin them to see whether the posterior is too narrow as well.",
            )
        return self._remaining(tally, correlation)._replace(missed=self._modes())

    def may_show(self, tally: Tally) -> bool:
        """Whether autocorrelation could be behind a failure."""
        correlation = _correlation(tally)
        if not self.markov or correlation is None:
            return self.markov
        plain = not self.automatic and correlation > _AUTOCORRELATED
        return plain or self.short > _MANY or _is_visible(tally, correlation)

    def _after_thinning_by_ess(self, tally: Tally, correlation: float) -> Advice:
        if not self.short:
            return self._remaining(tally, correlation)
        # Those fits can have raised the ends by no more than their own number.
        if self.short < _excess_at_the_ends(tally) / 2 or correlation <= _AUTOCORRELATED:
            return _NO_CLAIM
        remedy = "Run longer chains" if self.is_elsewhere else "Raise `max_thin`"
        short = (
            f"In {rounded(100 * self.short)}% of fits the effective sample size stayed below the "
            f"number of ranked draws, which has this effect. {remedy} to see whether it remains."
        )
        return Advice(True, short, short, short)

    def _remaining(self, tally: Tally, correlation: float) -> Advice:
        if not _is_visible(tally, correlation):
            return _INDEPENDENT if correlation <= _AUTOCORRELATED else _NO_CLAIM
        if _excess_at_the_ends(tally) > 5 * correlation * 2 / len(tally.counts):
            return _NO_CLAIM
        remedy = "Thin them further" if self.is_elsewhere else "Set `thin` to a larger number"
        slight = (
            "The draws are only slightly autocorrelated, but with so many replications that can "
            f"show. {remedy} to tell."
        )
        return Advice(None, "", slight, slight)

    def _modes(self) -> str:
        if self.chains == 1:
            one = (
                "If each fit is one Markov chain, it"
                if self.presumed
                else "Each fit had one chain, which"
            )
            how = "" if self.is_elsewhere else " (--chains 4, or `chains` under `options`)"
            return f"{one} may have missed a mode: use several chains{how}."
        if self.disagreeing > _MANY:
            return (
                f"The chains disagree in {rounded(100 * self.disagreeing)}% of fits, as they do "
                "when each keeps to one mode. Use more chains, or a sampler that crosses modes."
            )
        return ""


def _correlation(tally: Tally) -> float | None:
    known = tally.kept[3, np.isfinite(tally.kept[3])]
    return float(known.mean()) if known.size else None


def _is_visible(tally: Tally, correlation: float) -> bool:
    """A correlation raises the ends by about that share; is that more than their noise?"""
    draws, ranked = len(tally.counts) - 1, int(tally.counts.sum())
    # Less its bias and twice its standard error.
    sure = correlation + 1 / draws - 2 / math.sqrt(draws * tally.kept.shape[1])
    return sure * math.sqrt(2 * ranked / (draws + 1)) > 0.3


def _excess_at_the_ends(tally: Tally) -> float:
    counts = tally.counts
    return float((counts[0] + counts[-1]) / counts.sum() - 2 / len(counts))
