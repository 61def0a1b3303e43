"""In a worker: the data sets of Geweke's chain."""

from pathlib import Path

from sbcflow._fitting.context import read_context
from sbcflow._fitting.observing import Observing
from sbcflow._specs import Program
from sbcflow._store.records import Record
from sbcflow._types import Values


class DataSets:
    def __init__(self, function: Program, data: Path) -> None:
        self._observing = Observing(function, read_context(data, []), str(function.reference))

    def given(self, params: Values, seed: int) -> Record:
        return {"values": self._observing.new_data(params, seed)}
