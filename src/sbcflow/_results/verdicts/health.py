"""Which replications had which symptoms."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sbcflow._results.verdicts.tally import UNHEALTHY, Chunk
from sbcflow._types import Array, Ints

FAILED = "failed"
# What a fit with each flag did.
SYMPTOMS = {
    FAILED: "failed",
    "divergences": "diverged",
    "high_rhat": "had a high R-hat",
    "low_ebfmi": "had a low E-BFMI",
    "thinning_cap": "had too few effective draws",
    "rerun_skipped": "had too few effective draws",
    "short_chains": "had too few effective draws",
    "treedepth": "reached the largest tree depth",
    "iteration_limit": "did not converge",
    "mode_not_found": "did not find a mode",
}
# The bits of a plotted point's mark.
MISSED_MARK, UNHEALTHY_MARK, FAILED_MARK = 1, 2, 4


class Health:
    def __init__(self, chunks: Iterable[Chunk], replications: int) -> None:
        """From the table of fits, which is empty if those were made elsewhere."""
        self.has: dict[str, Array] = defaultdict(lambda: np.zeros(replications, bool))
        self.divergences = np.zeros(replications, np.int64)
        self.tried = np.zeros(replications, bool)
        for chunk in chunks:
            numbers = chunk["replication"]
            self.tried[numbers] = True
            self.divergences[numbers] = np.nan_to_num(chunk["divergences"])
            self.has[FAILED][numbers] = chunk["status"] != "ok"
            for number, flags in zip(numbers, chunk["flags"], strict=True):
                for flag in (flags or "").split():
                    self.has[flag][number] = True
        is_unhealthy = np.any([self.has[flag] for flag in UNHEALTHY], axis=0)
        self.marks: Ints = UNHEALTHY_MARK * is_unhealthy + FAILED_MARK * self.has[FAILED]

    def symptoms_of(self, replication: int) -> list[str]:
        words = {flag: SYMPTOMS[flag] for flag in SYMPTOMS if self.has[flag][replication]}
        if count := self.divergences[replication]:
            words["divergences"] = f"had {count:,} divergent transition{'s' * int(count > 1)}"
        return list(words.values())
