"""In a worker: the data sets of Geweke's chain."""

from pathlib import Path

from sbcflow._specs import Program
from sbcflow._types import Values
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.observing import Observing


class DataSets:
    def __init__(self, function: Program, data: Path) -> None:
        self._observing = Observing(function, read_context(data, []), str(function.reference))

    def given(self, params: Values, seed: int) -> dict[str, Values]:
        return {"values": self._observing.new_data(params, seed)}
