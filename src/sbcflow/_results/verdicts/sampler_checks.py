"""Judges the step check and the twin chain. Either can fail an experiment; neither can pass it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import bdtrc, stdtr

from sbcflow._errors import listing
from sbcflow._results.result_types import (
    Conclusion,
    FitCounts,
    Mean,
    QuantityRow,
    Run,
    SamplerCheck,
    SamplerRun,
)
from sbcflow._results.verdicts.cause import symptoms_of
from sbcflow._results.verdicts.disagreement import failed_rows
from sbcflow._stats.diagnosis import rounded
from sbcflow._stats.sensitivity import largest_errors

STEP, TWIN = "step", "twin"
_TITLES = {
    STEP: "The step check",
    TWIN: "The twin chain",
    "density_ratio": "The check of the approximation's density",
}
# Of the experiment's level. Neither p-value is exact; docs/measurements has the false alarms.
_SHARES = {STEP: 0.1, TWIN: 0.2}
_FEWEST_FITS = 5
# A score up to this size may come from the autocorrelation of a right chain.
_TOLERANCE = 0.02
# A normal posterior accepts 0.4 of the steps, and the scores shrink with that share.
_LEAST_MOVEMENT = 0.3
# The share of right fits whose twin is taken to be apart by chance; more beside a user's sampler.
_APART_BY_CHANCE, _APART_FROM_NUTS = 0.001, 0.005
_EITHER = (
    "Either the sampler cannot reach that region, or the model gives it less weight than the "
    "simulator does. Compare the two, and try several chains (--chains 4)."
)


def share_of_the_ranks(found: SamplerRun) -> float:
    """Of the level, once the checks that ran have had theirs."""
    return 1 - sum(_SHARES[name] for name in _that_ran(found))


def judge_sampler(found: SamplerRun, level: float) -> list[SamplerCheck]:
    judges = {STEP: _step, TWIN: _twin}
    return [judges[name](found, level * _SHARES[name]) for name in _that_ran(found)]


def with_sampler_checks(
    found: Conclusion,
    checks: Sequence[SamplerCheck],
    rows: Sequence[QuantityRow],
    run: Run,
    fits: FitCounts,
) -> Conclusion:
    failed = {each["check"]: each["diagnosis"] for each in checks if each["verdict"] == "fail"}
    agreements = (run.get("agreement"), run.get("prior_agreement"))
    if any(failed_rows(rows, check) for check in agreements):
        # The truths may then be values that the sampler is right to avoid.
        failed.pop(TWIN, None)
    if not failed:
        return found
    texts, result = list(failed.values()), found | {"verdict": "fail", "reason": ""}
    # Only the twin depends on the simulator. The agreement check cannot weigh separate modes.
    has_diverged = "divergences" in symptoms_of(fits)
    is_cleared = run.get("simulator") == "derived" or (_was_compared(rows) and has_diverged)
    if STEP not in failed and not is_cleared:
        result.pop("cause", None)
        texts.append(_EITHER)
    elif found.get("cause") == "model":
        texts.insert(0, found.get("explanation", ""))
    elif "cause" in found:
        texts.append(found.get("explanation", ""))
    else:
        result["cause"] = "sampler"
    if any(row["verdict"] == "fail" for row in rows):
        texts.append(found["reason"])
    elif list(failed) == [STEP]:
        texts.append(_according_to_the_ranks(rows, run))
    result["explanation"] = " ".join(filter(None, texts))
    return result


def sampler_warnings(
    found: SamplerRun, checks: Sequence[SamplerCheck], has_failed: bool
) -> list[str]:
    warnings = [
        f"{_TITLES[name]} could not run on {problem['count']:,} fits, since "
        f"{problem['commonest'].rstrip('.')}."
        for name, problem in found.get("problems", {}).items()
    ]
    passed = {each["check"]: each for each in checks if each["verdict"] == "pass"}
    if STEP in passed and not has_failed and (stuck := _stuck(found)):
        warnings.append(
            f"The step check says little about {listing(stuck)}. It tries a step of one sd from "
            "each draw, and the model's density refused most of those. That is usual in a "
            "hierarchical model, and is no sign of an error."
        )
    if TWIN in passed and found["apart"]:
        warnings.append(passed[TWIN]["diagnosis"])
    return warnings


def _that_ran(found: SamplerRun) -> list[str]:
    fits = {STEP: found["step_split"]["fits"] if "step_split" in found else 0}
    fits[TWIN] = found.get("twins", 0)
    return [name for name, count in fits.items() if count >= _FEWEST_FITS]


def _was_compared(rows: Sequence[QuantityRow]) -> bool:
    return any("variable" in row for row in rows)


def _stuck(found: SamplerRun) -> list[str]:
    return [name for name, row in found["step_rows"].items() if row["movement"] < _LEAST_MOVEMENT]


def _step(found: SamplerRun, level: float) -> SamplerCheck:
    # The p-value of each row's score, with the variable and what it says of the draws.
    tests = []
    for name, row in found["step_rows"].items():
        width = "too wide" if row["width"]["mean"] > 0 else "too narrow"
        for score, words in ((row["centre"], "off centre"), (row["width"], width)):
            tests.append((2 * _upper_tail(score, abs(score["mean"]) - _TOLERANCE), name, words))
    p_rows, name, words = min(tests)
    p_rows *= len(tests)
    split = found["step_split"]
    p_value = min(2 * p_rows, 2 * _upper_tail(split, split["mean"]), 1.0)
    draws = f"the draws of {split['fits']} fits"
    wrong = f"The step check shows that {draws} do not follow the model's own log density."
    if p_value > level:
        stuck = len(_stuck(found))
        if stuck == len(found["step_rows"]):
            text = (
                f"The step check says little about {draws}, since the model's density refused "
                "most of the steps that it tried."
            )
        else:
            where = ", and says little about some parameters" if stuck else ""
            text = (
                f"The step check compared {draws} with the model's density, and found no error. "
                f"That check does not see into the tails{where}."
            )
    elif 2 * p_rows <= level:
        text = f"{wrong} That is clearest for {name}, whose draws look {words}."
    else:
        text = f"{wrong} The error changes with the data, or lies in the skew or the correlations."
    return _judged(STEP, split["fits"], p_value, level, text)


def _upper_tail(score: Mean, excess: float) -> float:
    """Student's, for a mean that is by `excess` above what a right sampler may give."""
    if score["fits"] < _FEWEST_FITS or not score["standard_error"] > 0:
        return 1.0
    return float(stdtr(score["fits"] - 1, -excess / score["standard_error"]))


def _twin(found: SamplerRun, level: float) -> SamplerCheck:
    fits, apart = found["twins"], found["apart"]
    by_chance = _APART_FROM_NUTS if found["twins_of_nuts"] else _APART_BY_CHANCE
    p_value = float(bdtrc(len(apart) - 1, fits, by_chance))
    if not apart:
        share = rounded(100 * (1 - 0.05 ** (1 / fits)))
        text = (
            "Twin chains, which start at the true values, found no funnel or mode that the "
            f"sampler missed. One could have gone unseen if it affects under {share}% of the data "
            "sets."
        )
        return _judged(TWIN, fits, p_value, level, text)
    places = (
        f"{each['replication']} ({'lower' if each['share_lower'] > 0.5 else 'higher'} "
        f"{each['quantity']})"
        for each in apart
    )
    text = (
        f"In {len(apart)} of {fits} fits, a twin chain that was started at the true values stayed "
        f"where the sampler's own chain hardly went: replication{'s' * (len(apart) > 1)} "
        f"{listing(places)}. "
    )
    if p_value <= level:
        text += (
            "So the fits miss a region where true values lie, such as a funnel's neck or a mode."
        )
    else:
        text += "So few may be chance, but it is what a funnel or a missed mode looks like."
    return _judged(TWIN, fits, p_value, level, text)


def _judged(name: str, fits: int, p_value: float, level: float, text: str) -> SamplerCheck:
    return SamplerCheck(
        check=name,
        fits=fits,
        p_value=p_value,
        verdict="fail" if p_value <= level else "pass",
        diagnosis=text,
    )


def _according_to_the_ranks(rows: Sequence[QuantityRow], run: Run) -> str:
    start = "That check notices even slight errors, and cannot tell their size."
    passed = [row for row in rows if row["kind"] == "quantity" and row["verdict"] == "pass"]
    if not passed:
        return start
    if run.get("truths") == "posterior":
        return (
            f"{start} The ranks show no error, but under posterior SBC they cannot show how large "
            "one might be."
        )
    bias, width = np.max([largest_errors(np.asarray(row["counts"])) for row in passed], axis=0)
    if math.isinf(bias):
        return f"{start} The ranks show no error, but are too few to rule out a large one."
    sd = "" if math.isinf(width) else f", and no sd is off by more than {rounded(100 * width)}%"
    return (
        f"{start} The ranks show no error: on average over the data sets, they suggest that no "
        f"bias is over {rounded(bias)} sd{sd}."
    )
