"""Divides replications into batches. Experiments that share a step share its division."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Literal

from sbcflow._cache.batches import finished_batches, plan_batches
from sbcflow._cache.timings import Timing, read_timing
from sbcflow._limits import Limits
from sbcflow._specs import ExperimentSpec, Resources, Spec
from sbcflow._stages import Stage

_LARGEST_LOCAL_BATCH = 2500
# A longer run may well be interrupted, so its fits go in order.
_LONG_RUN_SECONDS, _SHORTEST_TURN_SECONDS, _TURNS_SO_FAR = 15, 1, 8
# In a batch of the agreement check, for a `batch_size` that was chosen with fits in mind.
_CHECKS_PER_FIT, _FEWEST_CHECKS = 10, 200
# A shorter job is not worth a scheduler's trouble, and a longer one waits long in its queue.
SHORTEST_JOB_SECONDS, _LONGEST_JOB_SECONDS = 120, 3600
_WORK_PER_START_UP, _UNTIMED_JOBS = 5, 20

# The key of a step, and its time limits if its records depend on them.
Series = tuple[str, Limits | None]
# A number of replications to reach, and the size of the batches that reach it.
Goal = tuple[int, int | Literal["auto"]]


def seconds_of_work(resources: Resources) -> float:
    """The most that one job may be given. Half of a stated `runtime` is left for slow nodes."""
    return 60 * resources.runtime / 2 if resources.runtime else math.inf


def _of_size(gap: range, size: int) -> list[range]:
    return [range(start, min(start + size, gap.stop)) for start in gap[::size]]


class Batching:
    """For one machine, where the batches are divided evenly among its cores."""

    # Whether the run times its steps before it divides them.
    times = False

    def __init__(
        self,
        experiments: Iterable[ExperimentSpec],
        workers: int,
        promised: Mapping[Series, Sequence[range]] | None = None,
    ) -> None:
        """The `promised` batches are kept, as those that are finished are."""
        self.workers, self._promised = workers, promised or {}
        # The seconds of a fit, for the steps whose batches go in order.
        self._in_order: dict[Series, float] = {}
        self.expect(experiments)

    def expect(self, experiments: Iterable[ExperimentSpec]) -> None:
        """Forgets any earlier division. No job may be running."""
        self._goals: dict[Series, list[Goal]] = defaultdict(list)
        self._batches: dict[Series, list[range]] = {}
        # Looked at once, since the answers change as jobs finish.
        self._finished = cache(finished_batches)
        for experiment in experiments:
            for stage in experiment.stages:
                self._add_goals(experiment, stage)
            if training := experiment.training:
                size = experiment.training_size
                self._goals[training.key, None].append((size, size))

    def put_in_order(self, experiment: ExperimentSpec, seconds: float) -> bool:
        """If its fits, of so many `seconds` each, may be ended before all are done.

        Small batches then take turns, so that the fits that are done are nearly all the first ones.
        Returns whether that has changed the batches, none of which may have begun.
        """
        series = (experiment.fit.key, experiment.limits)
        is_long = seconds * experiment.replications > _LONG_RUN_SECONDS * self.workers
        if series in self._in_order or self.workers == 1 or not (is_long or experiment.budget):
            return False
        self._in_order[series] = seconds
        self._batches.pop(series, None)
        return True

    def is_in_order(self, series: Series) -> bool:
        return series in self._in_order

    def covering(self, series: Series, folder: Path, timing: Path, wanted: range) -> list[range]:
        """The batches that hold those replications. Any that are finished in `folder` are kept.

        Only `TimedBatching` reads the step's `timing`.
        """
        if series not in self._batches:
            self._plan_batches(series, folder)
        batches = self._batches[series]
        if not batches or batches[-1].stop < wanted.stop:
            # A batch of fits that is left from a larger N may reach past every N of today.
            self._goals[series].append((wanted.stop, "auto"))
            self._plan_batches(series, folder)
            batches = self._batches[series]
        first = bisect_right(batches, wanted.start, key=lambda batch: batch.stop)
        last = bisect_left(batches, wanted.stop, key=lambda batch: batch.start)
        return batches[first:last]

    def _plan_batches(self, series: Series, folder: Path) -> None:
        kept = [*self._finished(folder), *self._promised.get(series, ())]
        self._batches[series] = plan_batches(
            kept, self._sorted_goals(series), lambda gap, size: self._divided(series, gap, size)
        )

    def _sorted_goals(self, series: Series) -> list[Goal]:
        return sorted(self._goals[series], key=lambda goal: goal[0])

    def _divided(self, series: Series, gap: range, size: int | Literal["auto"]) -> list[range]:
        if size != "auto":
            return _of_size(gap, size)
        rounds = math.ceil(len(gap) / (self.workers * _LARGEST_LOCAL_BATCH))
        even = math.ceil(len(gap) / (self.workers * rounds))
        if series not in self._in_order:
            return _of_size(gap, even)
        least = math.ceil(_SHORTEST_TURN_SECONDS / max(self._in_order[series], 1e-6))
        starts = [gap.start]
        while starts[-1] < gap.stop:
            # They grow, but shrink again at the end, so that all cores finish together.
            share = min(starts[-1] // _TURNS_SO_FAR, (gap.stop - starts[-1]) // 2) // self.workers
            starts.append(min(starts[-1] + min(max(least, share), even), gap.stop))
        return [range(*each) for each in pairwise(starts)]

    def _add_goals(self, experiment: ExperimentSpec, stage: Stage) -> None:
        fit, size = experiment.fit, experiment.batch_size
        simulations, filtered = (fit.simulation.key, None), (fit.key, None)
        fitted: list[Series] = [(fit.key, experiment.limits), filtered]
        # Fits need no batches of simulations of their own where all are divided automatically.
        if size != "auto" or not experiment.agreement:
            fitted.append(simulations)
        for series in fitted:
            self._goals[series].append((stage.fits, size))
        larger = size if size == "auto" else max(_CHECKS_PER_FIT * size, _FEWEST_CHECKS)
        for check in experiment.agreements:
            for series in ((check.simulation.key, None), (check.key, experiment.limits)):
                self._goals[series].append((stage.simulations, larger))


class TimedBatching(Batching):
    """For a cluster, where a batch should be worth a job. Only fits heed a stated `batch_size`.

    A step that has not been timed yet is taken to be quick, and is divided again once it has been.
    """

    def __init__(
        self, experiments: Sequence[ExperimentSpec], jobs: int, times: bool = True
    ) -> None:
        """Unless the run `times` its steps, one with no timing is spread over a few jobs."""
        super().__init__(experiments, jobs)
        self.times = times
        self._fits = {(each.fit.key, each.limits) for each in experiments}
        self._timings: dict[Series, Timing] = {}
        # By the key of a step.
        self._longest: dict[str, float] = defaultdict(lambda: _LONGEST_JOB_SECONDS)
        for experiment in experiments:
            for key in {part.key for part in experiment.parts(Spec)}:
                self._longest[key] = min(self._longest[key], seconds_of_work(experiment.resources))

    def covering(self, series: Series, folder: Path, timing: Path, wanted: range) -> list[range]:
        if series not in self._timings and (measured := read_timing(timing)):
            self._timings[series] = measured
            self._batches.pop(series, None)
        return super().covering(series, folder, timing, wanted)

    def _sorted_goals(self, series: Series) -> list[Goal]:
        """One short job reaches several goals at once, though an early stop may spare the later."""
        goals: list[Goal] = []
        for count, size in super()._sorted_goals(series):
            goal: Goal = (count, size if series in self._fits else "auto")
            start = goals[-2][0] if len(goals) > 1 else 0
            is_quick = self._seconds(series, count - start) <= SHORTEST_JOB_SECONDS
            if goals and goals[-1][1] == goal[1] == "auto" and is_quick:
                goals.pop()
            goals.append(goal)
        return goals

    def _divided(self, series: Series, gap: range, size: int | Literal["auto"]) -> list[range]:
        if size != "auto":
            return _of_size(gap, size)
        jobs = self._jobs(series, len(gap))
        edges = [gap.start + len(gap) * index // jobs for index in range(jobs + 1)]
        return [range(start, stop) for start, stop in pairwise(edges)]

    def _jobs(self, series: Series, replications: int) -> int:
        if series not in self._timings:
            return 1 if self.times else min(_UNTIMED_JOBS, self.workers, replications)
        seconds = self._seconds(series, replications)
        start_up = self._timings[series].start_up_seconds
        shortest = max(SHORTEST_JOB_SECONDS, _WORK_PER_START_UP * start_up)
        worthwhile = min(math.floor(seconds / shortest), self.workers)
        needed = math.ceil(seconds / self._longest[series[0]])
        return min(max(worthwhile, needed, 1), replications)

    def _seconds(self, series: Series, replications: int) -> float:
        return replications * self._timings[series].seconds_each if series in self._timings else 0
