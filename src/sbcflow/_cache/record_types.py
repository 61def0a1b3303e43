"""The fields of each kind of record in the cache."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict

from sbcflow._types import Array, Floats, Values

# The name and the shape of each variable.
Shapes = Sequence[tuple[str, Sequence[int]]]


class SimulationRecord(TypedDict):
    # The true values and the data, as `values.encode` stores them.
    values: Values
    # The data sets that a filter turned down before this one.
    rejected: int
    seed: int
    # Why there are no values, as when the first fit had no truth left.
    shortfall: NotRequired[str]


class Attempt(TypedDict):
    """Work that may fail. Unless `status` is "ok", it has a `message` and no results."""

    status: str
    message: NotRequired[str]
    seconds: NotRequired[float]
    # The time limit that it exceeded.
    limit: NotRequired[float]
    # The seconds that a rerun would have taken, which the budget did not allow.
    skipped_rerun: NotRequired[float]


class PointsRecord(Attempt, total=False):
    shapes: Shapes
    # A row for each element of those variables: the truth, then the draws.
    points: Floats


class FitRecord(PointsRecord, total=False):
    flags: list[str]
    diagnostics: dict[str, float]
    dtypes: dict[str, str]
    # At the truth, then at the draws.
    log_density: Floats
    # Of each draw, where the sampler has several chains or reports divergences.
    chain: Array
    diverging: Array
    # The rows of `points` at some of the divergent transitions, which thinning mostly drops.
    divergent: Floats
    # Of the first few fits. By the name of each check: what it has `found`, or its `problem`.
    sampler_checks: dict[str, dict[str, Any]]


class WholeFit(FitRecord, total=False):
    """With every draw of its last run, which only a replay asks for."""

    all_draws: dict[str, Array]


class AgreementRecord(Attempt, total=False):
    # Positions among the lines of the plan.
    lines: list[int]
    # For each of those: the rank, the rank outwards, and the conditional's mean and sd.
    table: Floats
    ruled_out: str
    # Of a derived simulator: by variable, a value so extreme that rounding may matter.
    extreme: dict[str, float]


class AgreementPlan(TypedDict, total=False):
    # Why the check cannot run; empty if it can.
    problem: str
    # What the simulator would need for it to run.
    remedy: str
    warnings: list[str]
    observed: list[str]
    parameters: list[str]
    settled: Any
    # The fields of `Choice`.
    lines: list[dict[str, Any]]
    together: list[str]
    untested: list[str]
    thorough: bool
    label: str
    versions: dict[str, str]


class TruthBlock(TypedDict):
    """Truths for posterior SBC, and what is known of the fit that they come from."""

    count: int
    # Of those, the ones from a fit that the user has given.
    given: int
    values: dict[str, Array]
    diagnostics: dict[str, float]
    flags: list[str]
