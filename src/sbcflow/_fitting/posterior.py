"""A replication of posterior SBC: a truth from the first fit, and new data given that."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from sbcflow._fitting.joining import joined
from sbcflow._fitting.observing import Observing
from sbcflow._protocol import Context
from sbcflow._specs import Program
from sbcflow._store import truths
from sbcflow._store.records import Record


class PosteriorDraws:
    def __init__(
        self,
        observer: Program,
        context: Context,
        program: str,
        blocks: Sequence[Path],
    ) -> None:
        self._observing, self._source = (
            Observing(observer, context, program),
            str(observer.reference),
        )
        self._fixed, self._derivation = context.fixed, context.derivation
        paths = truths.by_block(blocks)
        self._block = lru_cache(2)(lambda index: truths.read_block(paths[index]).unpack())

    def draw(self, replication: int, seed: int, spare: bool) -> Record:
        """Has a `shortfall`, and no values, if the first fit has no truth for it."""
        block = self._block(truths.SPARE_BLOCK if spare else truths.block_of(replication))
        index = replication % (block["count"] if spare else truths.BLOCK)
        if index >= block["count"]:
            return {"values": {}, "shortfall": truths.shortfall(block)}
        truth = {name: np.array(value[index])[()] for name, value in block["values"].items()}
        new = self._observing.new_data(truth, seed)
        if not (derivation := self._derivation):
            return {"values": truth | joined(self._fixed, new, self._source)}
        outcomes = {read: new[name] for name, read in derivation.outcomes.items() if name in new}
        return {"values": {n: v for n, v in truth.items() if n in derivation.ranked} | outcomes}
