"""A judged row for each quantity and check, from the stored tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbcflow._cache import layout
from sbcflow._results import formats
from sbcflow._results.result_types import AgreementRun, Kind, QuantityRow, Run, SamplerRun
from sbcflow._results.verdicts import agreement, scope
from sbcflow._results.verdicts.advice import NO_ADVICE, Sampling
from sbcflow._results.verdicts.agreement import is_agreement
from sbcflow._results.verdicts.checks import LOG_DENSITY, explain_failure
from sbcflow._results.verdicts.comparison import INTERVALS
from sbcflow._results.verdicts.covariates import StoredCovariates, by_data
from sbcflow._results.verdicts.estimates import contraction
from sbcflow._results.verdicts.health import Health
from sbcflow._results.verdicts.sampler_checks import judge_sampler, share_of_the_ranks
from sbcflow._results.verdicts.tally import Tally, tally_ranks
from sbcflow._stats.coverage import central_coverage
from sbcflow._stats.regions import Pattern
from sbcflow._stats.verdict import Judgement, fails, judge, single_level


@dataclass
class Evidence:
    """What the tables hold of one quantity or check."""

    kind: Kind
    name: str
    tally: Tally
    # Why it is not tested, if it is not.
    untested: str
    pattern: Pattern | None = None


class Tables(NamedTuple):
    evidence: list[Evidence]
    health: Health
    covariates: StoredCovariates


def read_tables(
    folder: Path, level: float, tests_data: bool, prior_check: AgreementRun | None
) -> Tables:
    quantities = tally_ranks(formats.read_chunks(folder, layout.RANKS), keeps_each=True)
    found = [Evidence("quantity", n, t, _untested(n, t)) for n, t in quantities.items()]
    ranked = 1 + max((int(t.replications.max(initial=0)) for t in quantities.values()), default=0)
    replications = max(ranked, formats.end_of_fits(folder))
    health = Health(formats.read_chunks(folder, layout.FITS), replications)
    # Earlier releases wrote no covariates.
    is_stored = tests_data or (folder / layout.COVARIATES).exists()
    chunks = formats.read_chunks(folder, layout.COVARIATES) if is_stored else ()
    covariates = StoredCovariates(chunks, replications)
    for each in found:
        if tests_data and not each.untested:
            each.pattern = covariates.pattern(each.name, each.tally)
    for name, tally in tally_ranks(formats.read_chunks(folder, layout.CHECKS)).items():
        untested = _untested(name, tally)
        # Vague priors are a reason for posterior SBC, and must not fail it.
        if agreement.rounding_may_explain(name, prior_check) and fails([tally.counts], level):
            untested = "the priors give values so extreme that rounding matters"
        found.append(Evidence("check", name, tally, untested))
    return Tables(found, health, covariates)


def any_fails(
    folder: Path,
    level: float,
    tests_data: bool,
    prior_check: AgreementRun | None,
    sampler: SamplerRun,
) -> bool:
    if any(check["verdict"] == "fail" for check in judge_sampler(sampler, level)):
        return True
    level *= share_of_the_ranks(sampler)
    evidence = read_tables(folder, level, tests_data, prior_check).evidence
    tested = [each for each in evidence if not each.untested]
    return fails([each.tally.counts for each in tested], level, [each.pattern for each in tested])


def judged_rows(
    evidence: list[Evidence], run: Run, sampling: Sampling, level: float
) -> list[QuantityRow]:
    rows = list(map(_describe, evidence))
    share = run.get("level_share", 1) * share_of_the_ranks(run.get("sampler", {}))
    tested = [(row, each) for row, each in zip(rows, evidence, strict=True) if not each.untested]
    counts, patterns = [e.tally.counts for _, e in tested], [e.pattern for _, e in tested]
    of_fits = [each.tally for row, each in tested if not is_agreement(row)]
    advice = [NO_ADVICE if is_agreement(row) else sampling.advice(e.tally) for row, e in tested]
    sized = run.get("truths") != "posterior"
    verdicts = judge(counts, level, advice, share, sized, patterns)
    disagree = any(
        is_agreement(row) and not v.passed for (row, _), v in zip(tested, verdicts, strict=True)
    )
    if disagree and of_fits:
        # Advice on the sampler would lead away from the model.
        advice = [NO_ADVICE._replace(autocorrelated=each.autocorrelated) for each in advice]
        verdicts = judge(counts, level, advice, share, sized, patterns)
    # A check sums over quantities, so it shows less autocorrelation than it feels.
    autocorrelated = any(map(sampling.may_show, of_fits))
    checks = (run.get("agreement"), run.get("prior_agreement"))
    lines = {n: line for check in checks if check for n, line in check.get("rows", {}).items()}
    for (row, each), verdict in zip(tested, verdicts, strict=True):
        _add_verdict(row, verdict, each.pattern)
        if row["kind"] == "check":
            # Shapes and sizes speak of a parameter's posterior, which a check is not.
            scope.drop_sizes(row)
        if is_agreement(row):
            single = single_level(level * share, len(tested))
            agreement.describe(row, each.tally, lines[each.name], single)
        elif row["kind"] == "check":
            _add_meaning(row, autocorrelated)
    return rows


def _add_verdict(row: QuantityRow, found: Judgement, pattern: Pattern | None) -> None:
    row |= {
        "verdict": "pass" if found.passed else "fail",
        "p_value": found.p_value,
        "p_adjusted": found.p_adjusted,
        "shape": found.shape,
        "size": found.size,
        "diagnosis": found.diagnosis,
        "p_gamma": found.p_gamma,
        "p_location": found.p_location,
        "p_spread": found.p_spread,
        "p_ends": found.p_ends,
        "missed_bias": found.missed_bias,
        "missed_sd_error": found.missed_sd_error,
    }
    if pattern:
        row["p_data"] = found.p_data
    if pattern and found.has_pattern:
        row["by_data"] = by_data(pattern)
    if found.histogram_shape != found.shape:
        row["histogram_shape"] = found.histogram_shape


def _untested(name: str, tally: Tally) -> str:
    if agreement.is_bent(name, tally):
        return "too many of its true values were rounded onto a bound"
    if not tally.counts.any() and name == LOG_DENSITY:
        return "it cannot be evaluated at the true values"
    if not tally.counts.any():
        return "it is always NaN"
    if tally.constant == tally.counts.sum():
        return "it is constant: every draw equals its true value"
    return ""


def _describe(evidence: Evidence) -> QuantityRow:
    kind, name, tally = evidence.kind, evidence.name, evidence.tally
    ranked = int(tally.counts.sum())
    row: QuantityRow = {
        "quantity": name,
        "kind": kind,
        "replications": ranked,
        "unranked": tally.unranked,
        "max_rank": len(tally.counts) - 1,
        "verdict": "untested",
        "counts": tally.counts,
    }
    if evidence.untested:
        row["diagnosis"] = f"Not tested: {evidence.untested}."
    elif kind == "quantity":
        row["coverage"] = {p: central_coverage(tally.counts, int(p) / 100) for p in INTERVALS}
        if (share := contraction(tally)) is not None:
            row["contraction"] = share
    elif name == LOG_DENSITY:
        row["outside_support"] = float(np.mean(tally.kept[0] == -np.inf))
    return row


def _add_meaning(check: QuantityRow, autocorrelated: bool) -> None:
    if check["verdict"] == "pass":
        check["diagnosis"] = "The ranks are consistent with uniform."
        return
    check["diagnosis"] = explain_failure(check["quantity"], check["shape"], autocorrelated)
    if share := check.get("outside_support"):
        check["diagnosis"] += f" The model rules out {share:.0%} of the true values."
    check["shape"] = "other"
