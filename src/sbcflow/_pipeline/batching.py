"""Divides replications into batches. Experiments that share a step share its division."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from sbcflow._cache.batches import finished_batches, plan_batches
from sbcflow._specs import ExperimentSpec
from sbcflow._stages import Stage

# In a batch of the agreement check, for a `batch_size` that was chosen with fits in mind.
_CHECKS_PER_FIT, _FEWEST_CHECKS = 10, 200

# The key of a step, and its time limit if its records depend on one.
Series = tuple[str, float | None]


class Batching:
    def __init__(self, experiments: Iterable[ExperimentSpec], workers: int) -> None:
        self._workers = workers
        # The counts to reach in turn, each with its batch size.
        self._goals: dict[Series, list[tuple[int, int | str]]] = defaultdict(list)
        self._batches: dict[Series, list[range]] = {}
        # Looked at once, since the answers change as jobs finish.
        self._finished = cache(finished_batches)
        for experiment in experiments:
            for stage in experiment.stages:
                self._expect(experiment, stage)
            if training := experiment.training:
                self._goals[training.key, None].append((experiment.training_size,) * 2)

    def covering(self, series: Series, folder: Path, wanted: range) -> list[range]:
        """The batches that hold those replications. Any that are finished in `folder` are kept."""
        while not (batches := self._batches.get(series)) or batches[-1].stop < wanted.stop:
            if batches is not None:
                # A batch of fits that is left from a larger N may reach past every N of today.
                self._goals[series].append((wanted.stop, "auto"))
            goals = sorted(self._goals[series], key=lambda goal: goal[0])
            self._batches[series] = plan_batches(self._finished(folder), goals, self._workers)
        first = bisect_right(batches, wanted.start, key=lambda batch: batch.stop)
        last = bisect_left(batches, wanted.stop, key=lambda batch: batch.start)
        return batches[first:last]

    def _expect(self, experiment: ExperimentSpec, stage: Stage) -> None:
        fit, size = experiment.fit, experiment.batch_size
        simulations, filtered = (fit.simulation.key, None), (fit.key, None)
        fitted: list[Series] = [(fit.key, experiment.timeout), filtered]
        # Fits need no batches of simulations of their own where all are divided automatically.
        if size != "auto" or not experiment.agreement:
            fitted.append(simulations)
        for series in fitted:
            self._goals[series].append((stage.fits, size))
        if experiment.agreement:
            larger = size if size == "auto" else max(_CHECKS_PER_FIT * size, _FEWEST_CHECKS)
            for series in (simulations, (experiment.agreement.key, experiment.timeout)):
                self._goals[series].append((stage.simulations, larger))
