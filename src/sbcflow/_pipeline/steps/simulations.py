"""An experiment's simulator and filter, as a job calls them."""

from collections.abc import Iterator, Sequence
from typing import Any

from sbcflow._cache.record_types import SimulationRecord
from sbcflow._cache.records import Packed
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, listing
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.steps import services
from sbcflow._specs import Pairing, SimulationSpec, Spec
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

MOST_REJECTIONS = 10_000
# A discrete parameter may well take one value many times in a row.
_TRIES_TO_VARY = 500


class Simulations:
    def __init__(self, job: Job[Spec], spec: SimulationSpec, alone: bool = False) -> None:
        self._job, self._name = job, spec.simulator.reference
        self._simulator = services.simulator(job, spec, alone)
        self._advice = ENGINES[spec.simulator.engine].seed_advice
        self._filter: Service | None = None

    def __enter__(self) -> "Simulations":
        return self

    def __exit__(self, *_: object) -> None:
        self._simulator.stop()
        if self._filter:
            self._filter.stop()

    def filter_for(self, fit: Pairing, observed: list[str]) -> None:
        if fit.filter:
            self._filter = services.data_filter(self._job, fit.filter, observed)
            self._filter_name = fit.filter.reference

    def draw(
        self, replication: int, attempt: int = 0, purpose: str | None = None
    ) -> Packed[SimulationRecord]:
        (simulation,) = self.draw_each([(replication, attempt, purpose)])
        return simulation

    def draw_each(self, calls: Sequence[tuple[Any, ...]]) -> Iterator[Packed[SimulationRecord]]:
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

    def kept(
        self, replication: int, first: Packed[SimulationRecord], purpose: str | None = None
    ) -> Packed[SimulationRecord]:
        """The first of the replication's simulations that any filter keeps."""
        if not self._filter:
            return first
        for attempt in range(MOST_REJECTIONS):
            simulation = self.draw(replication, attempt, purpose) if attempt else first
            try:
                if self._filter.call("judge", simulation).head["kept"]:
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
