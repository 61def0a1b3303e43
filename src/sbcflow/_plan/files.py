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
    AgreementSpec,
    DataSpec,
    DerivationSpec,
    DerivedSpec,
    ExperimentSpec,
    FirstFitSpec,
    FitSpec,
    Program,
    SimulationSpec,
    Spec,
)
from sbcflow._stages import Stage
from sbcflow._store import layout, truths
from sbcflow._store.batches import batch_name, finished_batches, plan_batches
from sbcflow._store.seals import stamp_name

# In a batch of the agreement check, for a `batch_size` that was chosen with fits in mind.
_CHECKS_PER_FIT, _FEWEST_CHECKS = 10, 200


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
            for stage in each.stages:
                self._expect(each, stage)
        for each in sorted(experiments, key=lambda each: each.training_size):
            if each.training:
                self._goals[_simulations(each.training) + each.gate].append(
                    (each.training_size,) * 2
                )

    def _expect(self, each: ExperimentSpec, stage: Stage) -> None:
        fit, size = each.fit, each.batch_size
        simulations = _simulations(fit.simulation)
        # Batches of fits need no simulations of their own where all are divided automatically.
        folders = {_fits(fit, each.timeout), _data_sets(fit), simulations}
        for folder in folders - ({simulations} if size == "auto" and each.agreement else set()):
            self._goals[folder + each.gate].append((stage.fits, size))
        if each.agreement:
            larger = size if size == "auto" else max(_CHECKS_PER_FIT * size, _FEWEST_CHECKS)
            for folder in (simulations, _agreement(each.agreement, each.timeout)):
                self._goals[folder + each.gate].append((stage.simulations, larger))

    def path(self, *parts: str) -> str:
        return os.path.normpath(Path(self._root, *parts))

    def work(self, *parts: str) -> str:
        return self.path(layout.WORK, *parts)

    def log(self, name: str) -> str:
        return self.path(layout.LOGS, f"{name}.log")

    def data(self, spec: DataSpec) -> str:
        return self.path(layout.fixed_data(spec.key))

    def programs(self, *programs: Program | None) -> list[str]:
        """Of those that are built."""
        built = (program for program in programs if program and ENGINES[program.engine].builds)
        return [self.work("programs", program.key, "program.json") for program in built]

    def derivation(self, spec: Spec) -> list[str]:
        """That of any derived programs in it."""
        found = next(spec.parts(DerivationSpec), None)
        return [self.work("derivations", f"{found.key}.json")] if found else []

    def truths(self, spec: Spec, wanted: range = range(0), spare: bool = False) -> list[str]:
        """Of any first fit in it: the blocks for those replications, and the `spare` one."""
        found = next(spec.parts(FirstFitSpec), None)
        blocks = [*truths.blocks_of(wanted), *[truths.SPARE_BLOCK] * spare]
        return [self.work("truths", found.key, f"{block}.rec") for block in blocks] if found else []

    def preflight(self, fit: FitSpec, gate: str = "") -> str:
        return self.work("preflight", f"{fit.key}{gate}.rec")

    def simulations(self, spec: SimulationSpec, wanted: range, gate: str) -> list[str]:
        return self._covering(_simulations(spec) + gate, wanted)

    def data_sets(self, fit: FitSpec, wanted: range, gate: str) -> list[str]:
        """What is fitted: the simulations, or those that the filter keeps."""
        return self._covering(_data_sets(fit) + gate, wanted)

    def first_data_set(self, each: ExperimentSpec) -> str:
        """Unfiltered where it may never be fitted."""
        if each.stages[0].fits:
            return self.data_sets(each.fit, range(1), each.gate)[0]
        return self.simulations(each.fit.simulation, range(1), each.gate)[0]

    def fits(self, fit: FitSpec, timeout: float, wanted: range, gate: str) -> list[str]:
        return self._covering(_fits(fit, timeout) + gate, wanted)

    def derived(self, experiment: ExperimentSpec, fits: list[str]) -> list[str]:
        """For each file of functions in turn, a batch for each batch of fits."""
        folders = [_derived(d, experiment.timeout) + experiment.gate for d in experiment.derived]
        return [self.work(folder, Path(fit).name) for folder in folders for fit in fits]

    def agreement_plan(self, spec: AgreementSpec) -> str:
        return self.work("agreement_plans", f"{spec.key}.rec")

    def agreement(self, spec: AgreementSpec, timeout: float, wanted: range, gate: str) -> list[str]:
        return self._covering(_agreement(spec, timeout) + gate, wanted)

    def look_before(self, gate: str, stage: int) -> list[str]:
        return [self.work("looks", gate, f"{stage - 1}.json")] if stage else []

    def folders_with_failures(self, each: ExperimentSpec) -> dict[Path, int]:
        """Those whose records may have failed, and how many of them it uses."""
        derived, whole = (_derived(spec, each.timeout) for spec in each.derived), each.stages[-1]
        counts = dict.fromkeys([_fits(each.fit, each.timeout), *derived], whole.fits)
        if each.agreement:
            counts[_agreement(each.agreement, each.timeout)] = whole.simulations
        return {self.folder / layout.WORK / folder: count for folder, count in counts.items()}

    def _stamp(self, step: str, name: str, key: str) -> str:
        folder = Path(layout.STAMPS, step, name)
        return self.path(str(folder), stamp_name(self.folder / folder, key, self._verify))

    def _covering(self, folder: str, wanted: range) -> list[str]:
        if not wanted:
            return []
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


def _agreement(spec: AgreementSpec, timeout: float) -> str:
    return f"{layout.AGREEMENT_BATCHES}/{layout.timed(spec.key, timeout)}"


def _derived(spec: DerivedSpec, timeout: float) -> str:
    return f"derived/{layout.timed(spec.key, timeout)}"
