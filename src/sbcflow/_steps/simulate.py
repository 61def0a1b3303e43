"""Simulates a batch of replications, and draws again those that a filter rejects."""

from collections.abc import Iterator, Sequence
from typing import Any

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, listing
from sbcflow._running.runner import Runner
from sbcflow._running.worker import LostError
from sbcflow._specs import FitSpec, Pairing, SimulationSpec, Spec
from sbcflow._steps import runners
from sbcflow._steps.filling import fill
from sbcflow._steps.findings import read_findings
from sbcflow._steps.job import Job
from sbcflow._store.records import Packed

MOST_REJECTIONS = 10_000
# A discrete parameter may well take one value many times in a row.
_TRIES_TO_VARY = 500


def simulate_batch(job: Job[SimulationSpec]) -> None:
    with Simulations(job, job.spec) as simulations:
        fill(job, [], lambda given: simulations.draw_each([(index,) for index, _ in given]))


def filter_batch(job: Job[FitSpec]) -> None:
    with Simulations(job, job.spec.simulation) as simulations:
        simulations.filter_for(job.spec, read_findings(job.input("preflight")).observed)
        fill(
            job,
            ["simulations"],
            lambda given: (simulations.kept(i, first) for i, (first,) in given),
        )


class Simulations:
    def __init__(self, job: Job[Spec], spec: SimulationSpec) -> None:
        self._job, self._name = job, spec.simulator.reference
        self._simulator = runners.simulator(job, spec)
        self._advice = ENGINES[spec.simulator.engine].seed_advice
        self._filter: Runner | None = None

    def __enter__(self) -> "Simulations":
        return self

    def __exit__(self, *_: object) -> None:
        for runner in filter(None, [self._simulator, self._filter]):
            runner.stop()

    def filter_for(self, fit: Pairing, observed: list[str]) -> None:
        if fit.filter:
            self._filter = runners.data_filter(self._job, fit.filter, observed)
            self._filter_name = fit.filter.reference

    def draw(self, replication: int, attempt: int = 0, purpose: str | None = None) -> Packed:
        (simulation,) = self.draw_each([(replication, attempt, purpose)])
        return simulation

    def draw_each(self, calls: Sequence[tuple[Any, ...]]) -> Iterator[Packed]:
        """Each call has the arguments of `draw`."""
        for call, outcome in zip(calls, self._simulator.each("draw", calls), strict=True):
            if isinstance(outcome, LostError):
                raise _lost(f"{self._name} failed to simulate", call[0], outcome)
            yield outcome

    def require_variation(self, parameters: Sequence[str] | None) -> None:
        """Of those names, or of any. Ranks of one truth, over and over, say nothing."""
        try:
            varies = self._simulator.call("variation", parameters, _TRIES_TO_VARY).head["varies"]
        except LostError:
            return  # Too slow to try so often; a real loss will show in its own replication.
        if not varies:
            what = f"values of {listing(parameters)}" if parameters else "parameters and data"
            raise InputError(
                f"{self._name} gives the same {what} every time, whatever its seed. {self._advice}"
            )

    def notes(self) -> list[str]:
        return list(self._simulator.call("notes").head["notes"])

    def unread(self) -> list[str]:
        """What a function's first fit returns, and `observe` does not read."""
        try:
            return list(self._simulator.call("unread").head["names"])
        except LostError as error:
            raise _lost(f"{self._name} failed to repeat", 0, error) from None

    def kept(self, replication: int, first: Packed, purpose: str | None = None) -> Packed:
        """The first of the replication's simulations that any filter keeps."""
        for attempt in range(MOST_REJECTIONS):
            simulation = self.draw(replication, attempt, purpose) if attempt else first
            try:
                if not self._filter or self._filter.call("judge", simulation).head["kept"]:
                    return simulation
            except LostError as error:
                raise _lost(f"{self._filter_name} failed on", replication, error) from None
        raise InputError(
            f"{self._filter_name} rejected {MOST_REJECTIONS:,} data sets in a row. "
            "It must return true for the data sets to keep; loosen it, or change the prior."
        )


def _lost(what: str, replication: int, error: LostError) -> SbcflowError:
    return SbcflowError(
        f"{what} replication {replication}: {error}. Correct it, or raise `timeout` if it is "
        "only slow."
    )
