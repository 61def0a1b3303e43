"""What to say of a run once its first fit has ended."""

import math

from sbcflow._specs import ExperimentSpec

# Shorter runs need no forecast, and longer ones deserve an alternative.
_WORTH_SAYING_SECONDS, _LONG_SECONDS = 10, 300
_FEW_FITS, _MORE_FITS = 40, 100
# The bias in sds that ranks catch nine times in ten, times the root of N, for a few parameters.
_BIAS_PER_ROOT = 5.2


def forecast(experiment: ExperimentSpec, seconds: float, fits: int, at_once: int) -> str:
    """`seconds` are those of the first fit, and so many `fits` are left."""
    total = seconds * math.ceil(fits / at_once)
    if total < _WORTH_SAYING_SECONDS:
        return ""
    first = f"A trial fit took {f'{seconds:.2g} s' if seconds < 10 else duration(seconds)}"
    if experiment.budget:
        count = at_once * int(experiment.budget / seconds)
        enough = f"about {count:,} fits" if count < fits else "all the fits"
        return f"{first}, so the budget may be enough for {enough}."
    text = f"{first}, so {fits:,} fits will take about {duration(total)}, {at_once} at a time."
    has_step_check = "step" in experiment.fit.sampler_checks
    few = _FEW_FITS if has_step_check else _MORE_FITS
    if total < _LONG_SECONDS or fits < 2 * few:
        return text
    budget = f"{math.ceil(seconds * (math.ceil(few / at_once) + 2) / 60)}m"
    found = f"a bias of about {_BIAS_PER_ROOT / math.sqrt(few):.1g} sd"
    if has_step_check:
        found = (
            f"a model that is off by {found.removeprefix('a bias of ')}. In a small model, it "
            "would also find a sampler whose means are off by 0.2 sd or whose sds are off by 10%"
        )
    return (
        f"{text} With -n {few}, or --budget {budget}, it would still find {found}. Ctrl-C gives a "
        "verdict on the fits so far, and keeps them."
    )


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
