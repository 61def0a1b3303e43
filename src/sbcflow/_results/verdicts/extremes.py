"""Tells a disagreement that rounding may explain from one that it cannot.

A row of the agreement check moves some variables and holds the others. Its ranks are therefore
uniform in the simulations where those others are moderate, too, and there they cannot be to blame.
"""

import math
from collections import Counter

import numpy as np

from sbcflow._cache.record_types import AgreementPlan, AgreementRecord
from sbcflow._stats.conditional import MAX_RANK
from sbcflow._stats.verdict import fails
from sbcflow._types import Ints

# Times the root of the number of ranks: those too few to sway a test, and those that chance moves.
FEW_PER_ROOT, _ECDF_NOISE = 0.1, 2.0
_LEVEL = 1e-3


class Extremes:
    def __init__(self, plan: AgreementPlan) -> None:
        self._moved = [
            frozenset(plan["together"] if line["joint"] else [line["variable"]])
            for line in plan["lines"]
        ]
        # Of both rows of each line, where the variables that it holds are moderate.
        self._counts = np.zeros((len(self._moved), 2, MAX_RANK + 1), np.int32)
        # The simulations, by their extreme variables and by whether they are in doubt.
        self._simulations: Counter[tuple[frozenset[str], bool]] = Counter()

    def add(self, record: AgreementRecord) -> None:
        extreme = frozenset(record.get("extreme", ()))
        self._simulations[extreme, bool(extreme) or "message" in record] += 1
        if "table" not in record:
            return
        for line, ranks in zip(record["lines"], record["table"][:2].T.tolist(), strict=True):
            if extreme <= self._moved[line]:
                for row, rank in enumerate(ranks):
                    if not math.isnan(rank):
                        self._counts[line, row, int(rank)] += 1

    def may_explain(self, line: int, row: int) -> bool:
        """Whether rounding could be the reason, should that row fail."""
        total = self._simulations.total()
        in_doubt = sum(count for (_, doubt), count in self._simulations.items() if doubt)
        if in_doubt <= FEW_PER_ROOT * math.sqrt(total):
            return False
        kept: Counter[bool] = Counter()
        for (extreme, doubt), count in self._simulations.items():
            if extreme <= self._moved[line]:
                kept[doubt] += count
        counts = self._counts[line, row].astype(np.int64)
        return not counts.any() or _is_within(counts, kept[True] / kept.total())


def _is_within(counts: Ints, share_in_doubt: float) -> bool:
    """Simulations that are extreme or lost can move the ECDF by no more than their own share."""
    ranked = int(counts.sum())
    if share_in_doubt * ranked <= FEW_PER_ROOT * math.sqrt(ranked):
        return not fails([counts], _LEVEL)
    gap = np.abs(np.cumsum(counts / ranked - 1 / len(counts))).max()
    return bool(gap <= share_in_doubt + _ECDF_NOISE / math.sqrt(ranked))
