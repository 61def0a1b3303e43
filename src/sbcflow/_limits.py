"""How long a replication may take. The cache's folders are named after this."""

import math
from dataclasses import dataclass

# With no stated `timeout`, for anything but a fit, and the least that a fit gets.
USUAL_SECONDS = 300.0
# Then also for the first try at a fit, and how many times that fit's time the others get.
_FIRST_FIT_SECONDS, TIMES_THE_FIRST = 3600.0, 30
# The share of a budget that one rerun of a fit may take.
_RERUN_SHARE = 0.1
_AUTO, _RERUN = "auto", "_rerun"
_UNITS = {"s": 1, "m": 60, "h": 3600}


@dataclass(frozen=True)
class Limits:
    # As the config states it; None adapts to the first fit.
    timeout: float | None = None
    # The seconds that a rerun for more effective draws may be expected to take.
    rerun: float = math.inf

    @classmethod
    def of(cls, timeout: float | str, budget: float | None) -> "Limits":
        rerun = math.inf if budget is None else float(f"{_RERUN_SHARE * budget:.3g}")
        return cls(None if timeout == _AUTO else float(timeout), rerun)

    @classmethod
    def parse(cls, text: str) -> "Limits":
        timeout, _, rerun = text.partition(_RERUN)
        return cls(None if timeout == _AUTO else float(timeout), float(rerun or math.inf))

    def __str__(self) -> str:
        timeout = _AUTO if self.timeout is None else f"{self.timeout:.15g}"
        return timeout + (f"{_RERUN}{self.rerun:g}" if math.isfinite(self.rerun) else "")

    @property
    def usual(self) -> float:
        return self.timeout or USUAL_SECONDS

    @property
    def for_the_first_fit(self) -> float:
        return self.timeout or _FIRST_FIT_SECONDS

    def for_fits(self, first_seconds: float) -> float:
        return self.timeout or max(USUAL_SECONDS, math.ceil(TIMES_THE_FIRST * first_seconds))


def seconds_in(duration: str | None) -> float | None:
    """Of one that the schema has accepted, such as 30m."""
    return None if duration is None else float(duration[:-1]) * _UNITS[duration[-1]]
