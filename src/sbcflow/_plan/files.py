"""The path of every file that a rule reads or writes, from the specification behind it."""

import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._specs import (
    DataSpec,
    DerivedSpec,
    ExperimentSpec,
    FitSpec,
    Program,
    SimulationSpec,
)
from sbcflow._store import layout
from sbcflow._store.batches import batch_name, finished_batches, plan_batches
from sbcflow._store.seals import stamp_name


class Files:
    def __init__(
        self, results: Path, on_disk: Callable[[str], Path], workers: int, verify: bool
    ) -> None:
        """`on_disk` finds a rule's path; `verify` says whether to check that results are whole."""
        inside = results.absolute().is_relative_to(Path.cwd())
        self._root = os.path.relpath(results) if inside else str(results.absolute())
        if set("{}<>") & set(self._root):
            raise InputError(
                f"{results}: Snakemake cannot use a path with braces or angle brackets. "
                "Choose another results folder, or use `sbcflow run`."
            )
        self.folder = on_disk(self._root)
        self._workers, self._verify = workers, verify
        # For each folder of batches, the counts to reach in turn, each with its batch size.
        self._goals: dict[str, list[tuple[int, int | str]]] = defaultdict(list)
        self._batches: dict[str, list[range]] = {}
        # Looked at once, since the answers change as jobs finish.
        self._finished = cache(lambda folder: finished_batches(self.folder / layout.WORK / folder))
        self.stamp = cache(self._stamp)

    def expect(self, experiments: Iterable[ExperimentSpec]) -> None:
        """Experiments that share a folder share one division into batches."""
        for each in sorted(experiments, key=lambda each: each.replications):
            fit, goal = each.fit, (each.replications, each.batch_size)
            folders = (_simulations(fit.simulation), _data_sets(fit), _fits(fit, each.timeout))
            for folder in set(folders):
                self._goals[folder].append(goal)
        for each in sorted(experiments, key=lambda each: each.training_size):
            if each.training:
                self._goals[_simulations(each.training)].append((each.training_size,) * 2)

    def path(self, *parts: str) -> str:
        return os.path.normpath(Path(self._root, *parts))

    def work(self, *parts: str) -> str:
        return self.path(layout.WORK, *parts)

    def log(self, name: str) -> str:
        return self.path(layout.LOGS, f"{name}.log")

    def data(self, spec: DataSpec) -> str:
        return self.path(layout.fixed_data(spec.key))

    def programs(self, *programs: Program) -> list[str]:
        """Of those that are built."""
        built = (program for program in programs if ENGINES[program.engine].builds)
        return [self.work("programs", program.key, "program.json") for program in built]

    def preflight(self, fit: FitSpec) -> str:
        return self.work("preflight", f"{fit.key}.rec")

    def simulations(self, spec: SimulationSpec, wanted: range) -> list[str]:
        return self._covering(_simulations(spec), wanted)

    def data_sets(self, fit: FitSpec, wanted: range) -> list[str]:
        """What is fitted: the simulations, or those that the filter keeps."""
        return self._covering(_data_sets(fit), wanted)

    def training(self, experiment: ExperimentSpec) -> list[str]:
        spec, wanted = experiment.training, range(experiment.training_size)
        return self.simulations(spec, wanted) if spec else []

    def fits(self, fit: FitSpec, timeout: float, wanted: range) -> list[str]:
        return self._covering(_fits(fit, timeout), wanted)

    def derived(self, experiment: ExperimentSpec) -> list[str]:
        """For each file of functions in turn, a batch for each batch of fits."""
        fits = self.fits(experiment.fit, experiment.timeout, range(experiment.replications))
        folders = [_derived(each, experiment.timeout) for each in experiment.derived]
        return [self.work(folder, Path(fit).name) for folder in folders for fit in fits]

    def folders_with_failures(self, experiment: ExperimentSpec) -> list[Path]:
        """Those whose records may have failed."""
        derived = (_derived(each, experiment.timeout) for each in experiment.derived)
        folders = (_fits(experiment.fit, experiment.timeout), *derived)
        return [self.folder / layout.WORK / folder for folder in folders]

    def _stamp(self, step: str, name: str, key: str) -> str:
        folder = Path(layout.STAMPS, step, name)
        return self.path(str(folder), stamp_name(self.folder / folder, key, self._verify))

    def _covering(self, folder: str, wanted: range) -> list[str]:
        while not (batches := self._batches.get(folder)) or batches[-1].stop < wanted.stop:
            # A batch of fits that is left from a larger N may reach past every N of today.
            self._goals[folder] += [(wanted.stop, "auto")] * (folder in self._batches)
            goals = self._goals[folder]
            self._batches[folder] = plan_batches(self._finished(folder), goals, self._workers)
        first = bisect_right(batches, wanted.start, key=lambda batch: batch.stop)
        last = bisect_left(batches, wanted.stop, key=lambda batch: batch.start)
        prefix = self.work(folder)
        return [f"{prefix}/{batch_name(batch)}" for batch in batches[first:last]]


def _simulations(spec: SimulationSpec) -> str:
    return f"{'simulations' if spec.purpose == 'simulate' else spec.purpose}/{spec.key}"


def _data_sets(fit: FitSpec) -> str:
    return f"filtered/{fit.key}" if fit.filter else _simulations(fit.simulation)


def _fits(fit: FitSpec, timeout: float) -> str:
    return f"{layout.FIT_BATCHES}/{layout.timed(fit.key, timeout)}"


def _derived(spec: DerivedSpec, timeout: float) -> str:
    return f"derived/{layout.timed(spec.key, timeout)}"
