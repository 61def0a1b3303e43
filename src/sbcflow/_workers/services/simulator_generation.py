"""In a worker: has an engine derive the programs that stand in for a simulator."""

from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from sbcflow._engines.registry import ENGINES
from sbcflow._protocol import Request
from sbcflow._specs import DerivationSpec
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.observing import Observing


class Deriving:
    def __init__(self, spec: DerivationSpec, data: Path, observer: str | None) -> None:
        context = read_context(data, ())

        # Only once it is needed, since a process loads the functions of one file.
        @cache
        def observing() -> Observing:
            assert spec.observe and observer
            return Observing(spec.observe, context, observer)

        self._engine = ENGINES[spec.model.engine]
        self._request = Request(
            Path(str(spec.model.reference)),
            spec.model.compile,
            context.fixed,
            spec.truths,
            spec.observed,
            spec.options,
            (lambda truth, seed: observing().new_data(truth, seed)) if observer else None,
            context.cache,
        )

    def derive(self) -> dict[str, Any]:
        return asdict(self._engine.derive(self._request))
