"""Reduces the tables to what verdicts and plots need of each quantity."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sbcflow._errors import cause_of
from sbcflow._results.result_types import Failure, FitCounts, Summary
from sbcflow._types import Array, Floats, Ints

# The first replications of each quantity, which are kept whole.
KEPT_REPLICATIONS = 1000

_DIAGNOSTICS = ("seconds", "thin", "ess", "rhat", "divergences", "treedepth", "ebfmi")
_EXAMPLES = 5
_OF_EACH = ("replication", "rank", "truth", "mean", "sd", "ties")
# Flags that speak against a fit's draws, and not merely against its speed.
UNHEALTHY = frozenset(
    {
        "divergences",
        "low_ebfmi",
        "high_rhat",
        "thinning_cap",
        "iteration_limit",
        "mode_not_found",
        "rerun_skipped",
        "short_chains",
    }
)

Chunk = dict[str, Array]


@dataclass
class Tally:
    counts: Ints
    unranked: int = 0
    # Replications in which the truth and all draws were equal.
    constant: int = 0
    # Rows of truth, mean, sd and autocorrelation.
    kept: Floats = field(default_factory=lambda: np.empty((4, 0)))
    # For each replication that has a rank: its number, that rank, the truth, the mean, the sd,
    # and the draws that equal the truth.
    replications: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    ranks: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    truths: Floats = field(default_factory=lambda: np.empty(0))
    means: Floats = field(default_factory=lambda: np.empty(0))
    sds: Floats = field(default_factory=lambda: np.empty(0))
    ties: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def z_scores(self) -> Floats:
        with np.errstate(all="ignore"):
            return (self.means - self.truths) / self.sds

    @property
    def missed(self) -> Array:
        """Whether the truth lay beyond all of the draws, and equalled none of them."""
        is_at_an_end = np.isin(self.ranks, (0, len(self.counts) - 1))
        return np.asarray(is_at_an_end & ~(self.ties > 0) & (self.means != self.truths))


class Causes:
    """Counts messages, taking those that differ only in their numbers as one."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, message: str) -> None:
        self._counts[cause_of(message)] += 1
        self._examples.setdefault(cause_of(message), message)

    @property
    def total(self) -> int:
        return self._counts.total()

    @property
    def commonest(self) -> str:
        return self._examples[self._counts.most_common(1)[0][0]] if self._counts else ""


def rows_by_name(names: Array) -> dict[str, Ints]:
    codes: dict[str, int] = {}
    code = np.array([codes.setdefault(name, len(codes)) for name in names], np.int64)
    groups = np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code)))[:-1]
    return dict(zip(codes, groups, strict=True))


def tally_ranks(chunks: Iterable[Chunk], keeps_each: bool = False) -> dict[str, Tally]:
    """Only if it `keeps_each` rank does its memory grow with N."""
    tallies: dict[str, Tally] = {}
    each: dict[str, list[Floats]] = defaultdict(list)
    for chunk in chunks:
        single = np.array([chunk[column] for column in _OF_EACH])
        measures = np.array([chunk[c] for c in ("truth", "mean", "sd", "autocorrelation")])
        for name, rows in rows_by_name(chunk["quantity"]).items():
            max_rank = int(chunk["max_rank"][rows[0]])
            if name not in tallies:
                tallies[name] = Tally(np.zeros(max_rank + 1, np.int64))
            tally, ranked = tallies[name], rows[~np.isnan(chunk["rank"][rows])]
            tally.counts += np.bincount(chunk["rank"][ranked].astype(int), minlength=max_rank + 1)
            tally.unranked += len(rows) - len(ranked)
            tally.constant += int((chunk["ties"][ranked] == max_rank).sum())
            if room := KEPT_REPLICATIONS - tally.kept.shape[1]:
                tally.kept = np.hstack([tally.kept, measures[:, ranked[:room]]])
            if keeps_each:
                each[name].append(single[:, ranked])
    for name in list(each):
        tally = tallies[name]
        replications, ranks, *moments = np.hstack(each.pop(name))
        tally.replications, tally.ranks = replications.astype(np.int64), ranks.astype(np.int64)
        tally.truths, tally.means, tally.sds, tally.ties = np.array(moments)
    return tallies


def pooled_counts(summary: Summary, names: Sequence[str]) -> Ints:
    """Of quantities that are ranked among equally many draws."""
    rows = (row for row in summary["quantities"] if row["quantity"] in names)
    return np.asarray(np.sum([np.asarray(row["counts"]) for row in rows], axis=0))


def tally_fits(chunks: Iterable[Chunk]) -> FitCounts:
    """Counts by status and flag, failures grouped by cause, and quantiles of each diagnostic."""
    statuses: Counter[str] = Counter()
    flags: Counter[str] = Counter()
    causes: dict[tuple[str, str], Failure] = {}
    columns: dict[str, list[Array]] = {name: [] for name in _DIAGNOSTICS}
    notes, symptoms = Causes(), list[tuple[float, ...]]()
    rejected, seconds = 0, 0.0
    for chunk in chunks:
        statuses.update(chunk["status"])
        flags.update(flag for text in chunk["flags"] if text for flag in text.split())
        symptoms += _symptoms(chunk)
        rejected += int(np.nansum(chunk["rejected"]))
        seconds += float(np.nansum(chunk["seconds"]))
        for name, parts in columns.items():
            parts.append(chunk[name].astype(np.float32))
        for flagged, message in zip(chunk["flags"], chunk["message"], strict=True):
            if message and flagged and "generated_quantities" in flagged:
                notes.add(message)
        for row in np.flatnonzero(chunk["status"] != "ok"):
            status, message = chunk["status"][row], chunk["message"][row]
            cause = causes.setdefault(
                (status, cause_of(message)),
                {"status": status, "message": message, "count": 0, "replications": []},
            )
            cause["count"] += 1
            if cause["count"] <= _EXAMPLES:
                cause["replications"].append(int(chunk["replication"][row]))
    return {
        "statuses": dict(statuses),
        "flags": dict(flags),
        "unhealthy": len(symptoms),
        "worst": [int(each[-1]) for each in sorted(symptoms)[:_EXAMPLES]],
        "commonest_note": notes.commonest,
        "rejected": rejected,
        "mean_seconds": seconds / max(statuses.total(), 1),
        "failures": sorted(causes.values(), key=lambda cause: -cause["count"]),
        "diagnostics": {
            name: quantiles for name, parts in columns.items() if (quantiles := _quantiles(parts))
        },
    }


def _symptoms(chunk: Chunk) -> list[tuple[float, ...]]:
    """For each unhealthy fit, a key that puts the worst first and ends with its replication."""
    counts = np.array(
        [len(UNHEALTHY.intersection((text or "").split())) for text in chunk["flags"]]
    )
    columns = (-counts, -chunk["divergences"], -chunk["rhat"], chunk["replication"])
    return list(map(tuple, np.nan_to_num(np.column_stack(columns))[counts > 0].tolist()))


def _quantiles(parts: list[Array]) -> dict[str, float]:
    values = np.concatenate(parts or [np.empty(0)])
    if not (known := values[np.isfinite(values)]).size:
        return {}
    quantiles = np.quantile(known, [0, 0.05, 0.5, 0.95, 1])
    names = ("min", "q05", "median", "q95", "max")
    return {name: float(f"{value:.4g}") for name, value in zip(names, quantiles, strict=True)}
