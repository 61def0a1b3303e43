"""In a worker: has an engine derive the programs that stand in for a simulator."""

from dataclasses import asdict
from pathlib import Path

from sbcflow._engines.registry import ENGINES
from sbcflow._fitting.observing import Observing
from sbcflow._protocol import Request
from sbcflow._specs import DerivationSpec
from sbcflow._store.fixed import read_fixed
from sbcflow._store.records import Record


class Deriving:
    def __init__(self, spec: DerivationSpec, data: Path, observer: str | None) -> None:
        observing = Observing(spec.observe, data, observer) if spec.observe and observer else None
        self._engine = ENGINES[spec.model.engine]
        self._request = Request(
            Path(str(spec.model.reference)),
            spec.model.compile,
            read_fixed(data),
            spec.truths,
            spec.observed,
            spec.options,
            observing.new_data if observing else None,
        )

    def derive(self) -> Record:
        return asdict(self._engine.derive(self._request))
