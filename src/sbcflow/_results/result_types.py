"""The fields of run.json and summary.json. Those that an earlier release lacked are optional."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, Required, TypedDict

from sbcflow._protocol import Distribution, Finding
from sbcflow._types import Ints, Settings

Verdict = Literal["pass", "fail", "inconclusive", "untested"]
Kind = Literal["quantity", "check"]
# In the `engine` of an analysis, of which no fit can be replayed.
MADE_ELSEWHERE = "made elsewhere"


class Tallied(TypedDict):
    count: int
    commonest: str


class AgreementLine(TypedDict):
    name: str
    variable: str
    ranks: str
    # Whether rounding could be the reason, should its row fail.
    rounding_may_explain: NotRequired[bool]


class AgreementRun(TypedDict, total=False):
    """It has only a `problem`, and any `remedy`, if the check could not run."""

    problem: str
    remedy: str
    simulations: int
    unusable: Tallied
    ruled_out: Tallied
    # The simulations with a value so large or small that rounding may matter.
    extreme: Tallied
    untested: list[str]
    thorough: bool
    # By the name of each row in checks.parquet.
    rows: dict[str, AgreementLine]


class Mean(TypedDict):
    fits: int
    mean: float
    standard_error: float


class StepRow(TypedDict):
    """Scores, which are not the sizes of errors."""

    centre: Mean
    width: Mean
    # The mean chance that a step is taken.
    movement: float


class ApartFit(TypedDict):
    replication: int
    # The one that is furthest apart, and the share of pairs of draws in which the twin's is lower.
    quantity: str
    share_lower: float


class SamplerRun(TypedDict, total=False):
    """What the checks of the sampler found in the first fits."""

    # By element, or in a large model by variable.
    step_rows: dict[str, StepRow]
    step_split: Mean
    # The fits that had a twin chain, and those of them where it stayed apart.
    twins: int
    # Whether those were chains of NUTS beside a user's sampler.
    twins_of_nuts: bool
    apart: list[ApartFit]
    # By check, the fits on which it could not run.
    problems: dict[str, Tallied]


class SamplerCheck(TypedDict):
    check: str
    fits: int
    p_value: float
    verdict: Verdict
    diagnosis: str


class Tail(TypedDict):
    """The shares of a quantity's truths and of its draws on one side of a cut."""

    cut: float
    is_below: bool
    truths: float
    draws: float
    p_value: float


class FirstFitRun(TypedDict):
    runs: int
    truths: int
    # Of those, the ones from a fit that the user has given.
    given: NotRequired[int]
    chains: int
    least_ess: float
    largest_rhat: float
    divergences: float
    flags: dict[str, int]


class StoppedAt(TypedDict):
    fits: int
    simulations: int


class Run(TypedDict, total=False):
    """run.json"""

    experiment: Required[str]
    engine: Required[str]
    settings: Required[Settings]
    warnings: Required[list[str]]
    versions: Required[dict[str, str]]
    # The hash of each of the user's files, by its path from the experiment's folder.
    inputs: Required[dict[str, str]]
    seed: int
    truths: str
    simulator: str
    # The name of its file, if that still starts as `sbcflow derive` printed it.
    copied_simulator: str
    doubt: str
    distributions: dict[str, Distribution]
    findings: list[Finding]
    # Whether the ranks are tested against the data.
    tests_data: bool
    # By quantity, the name that has the labels of its coordinates.
    labels: dict[str, str]
    first_fit: FirstFitRun
    # The fields of `Roles`, if anything was fitted.
    roles: dict[str, Any]
    chains: int
    agreement: AgreementRun
    prior_agreement: AgreementRun
    sampler: SamplerRun
    # By quantity, where those shares differ most.
    tails: dict[str, Tail]
    level_share: float
    stopped_at: StoppedAt
    # Why it ended before its N without failing: "budget" or "interrupted".
    cut_short: str
    # The replications that have ranks, of an analysis of draws or ranks from elsewhere.
    ranked: int


class ByData(TypedDict):
    """The ranks in each bin of the covariate that they depend on."""

    covariate: str
    # Its median, and the number of ranks.
    values: list[float]
    sizes: list[int]
    # The shares of the truths below and above the central 50% interval, and of uniform ranks.
    below: list[float]
    above: list[float]
    expected: float


class Points(TypedDict):
    """For the scatter plots of one quantity, with an entry for each fit that is shown."""

    truth: list[float]
    mean: list[float]
    z_score: list[float]
    contraction: list[float]
    replication: NotRequired[list[int]]
    # The sum of 1 if it missed the truth, 2 if it was unhealthy, and 4 if it failed.
    mark: NotRequired[list[int]]


class Strip(TypedDict):
    """The fits, along the value that a place is told by."""

    axis: str
    cut: float
    # What the marks stand for: the quantity whose truth was missed, if any, and the symptom.
    missed: str
    symptom: str
    replication: list[int]
    value: list[float]
    mark: list[int]


class Place(TypedDict):
    # "truths", "failed", or the flag of a symptom.
    about: str
    text: str
    p_value: float
    strip: Strip


class DrawnQuantity(TypedDict):
    quantity: str
    truth: float
    draws: list[float]
    # Its values at some of the divergent transitions.
    divergent: list[float]


class WorstFit(TypedDict):
    replication: int
    reason: str
    drawn: NotRequired[list[DrawnQuantity]]


class QuantityRow(TypedDict, total=False):
    """What the ranks of one quantity or check say. docs/reference/results.md explains it."""

    quantity: Required[str]
    kind: Required[Kind]
    replications: Required[int]
    unranked: Required[int]
    max_rank: Required[int]
    verdict: Required[Verdict]
    counts: Required[Ints | Sequence[int]]
    diagnosis: str
    label: str
    # Of one that was tested.
    p_value: float
    p_adjusted: float
    p_gamma: float
    p_location: float
    p_spread: float
    p_ends: float
    p_data: float
    shape: str
    # Where that differs from `shape`.
    histogram_shape: str
    size: float | None
    missed_bias: float | None
    missed_sd_error: float | None
    # Of a quantity.
    coverage: dict[str, float]
    contraction: float
    by_data: ByData
    points: Points
    # Of the log density, and of the agreement check's rows.
    outside_support: float
    variable: str
    departure: float
    missed_shift: float


class Failure(TypedDict):
    """The fits that failed for one cause."""

    status: str
    message: str
    count: int
    # The first few.
    replications: list[int]


class FitCounts(TypedDict):
    statuses: dict[str, int]
    flags: dict[str, int]
    commonest_note: str
    rejected: int
    mean_seconds: float
    failures: list[Failure]
    # Quantiles of each.
    diagnostics: dict[str, dict[str, float]]
    # The fits with a flag that speaks against their draws, and the worst few of them.
    unhealthy: NotRequired[int]
    worst: NotRequired[list[int]]


class Explanation(TypedDict, total=False):
    cause: Literal["model", "sampler"]
    explanation: str
    # What the verdict is limited to.
    scope: str


class Conclusion(Explanation):
    verdict: Verdict
    # Why it is inconclusive.
    reason: str


class Summary(Conclusion):
    """summary.json"""

    experiment: str
    description: str
    engine: str
    level: float
    replications: int
    fitted: int
    rejection_rate: float
    warnings: list[str]
    fits: FitCounts
    quantities: list[QuantityRow]
    sampler_checks: NotRequired[list[SamplerCheck]]
    where: NotRequired[list[Place]]
    worst_fits: NotRequired[list[WorstFit]]
    findings: NotRequired[list[Finding]]
    # What was worked out from the data, such as their sizes.
    notes: NotRequired[list[str]]
    # Clauses that qualify a pass, the gravest first.
    limits: NotRequired[list[str]]
    truths: NotRequired[str]
    expect: NotRequired[str]
    expect_at: NotRequired[int]
    stopped_at: NotRequired[int]
    cut_short: NotRequired[str]
    simulations: NotRequired[int]
