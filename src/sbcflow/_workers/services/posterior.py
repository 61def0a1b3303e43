"""A replication of posterior SBC: a truth from the first fit, and new data given that."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from sbcflow._cache import truths
from sbcflow._cache.record_types import TruthBlock
from sbcflow._protocol import Context
from sbcflow._specs import Program
from sbcflow._types import Values
from sbcflow._workers.services import probing
from sbcflow._workers.services.joining import joined
from sbcflow._workers.services.observing import Observing

_MOST_TRIED = 10


class NoTruthLeft(Exception):
    """The first fit has too few independent draws."""


class PosteriorDraws:
    def __init__(
        self,
        observer: Program,
        context: Context,
        program: str,
        blocks: Sequence[Path],
    ) -> None:
        self._observing = Observing(observer, context, program)
        self._source = str(observer.reference)
        self._fixed, self._derivation = context.fixed, context.derivation
        paths = truths.by_block(blocks)
        self._block = lru_cache(2)(lambda index: truths.read_block(paths[index]).unpack())
        self._counts: dict[str, bool | None] = {}
        self._latest: Values = {}

    @property
    def notes(self) -> list[str]:
        return self._observing.notes

    def draw(self, replication: int, seed: int, spare: bool) -> Values:
        block = self._block(truths.SPARE_BLOCK if spare else truths.block_of(replication))
        index = replication % (block["count"] if spare else truths.BLOCK)
        if index >= block["count"]:
            raise NoTruthLeft(truths.shortfall(block))
        truth = self._latest = _truth(block, index)
        new = self._observing.new_data(truth, seed)
        derivation = self._derivation
        if not derivation:
            return truth | joined(self._fixed, new, self._source, self._counts_rows)
        outcomes = {read: new[name] for name, read in derivation.outcomes.items() if name in new}
        return {n: v for n, v in truth.items() if n in derivation.ranked} | outcomes

    def unread(self) -> list[str]:
        """Of a function's variables. Each may be a parameter, or computed from the data."""
        block = self._block(truths.block_of(0))
        tried = [_truth(block, index) for index in range(min(block["count"], _MOST_TRIED))]
        return [] if self._derivation else probing.unread(self._observing, tried)

    def _counts_rows(self, name: str) -> bool | None:
        if name not in self._counts:
            self._counts[name] = probing.counts_rows(
                self._observing, self._fixed, self._latest, name
            )
        return self._counts[name]


def _truth(block: TruthBlock, index: int) -> Values:
    return {name: np.array(value[index])[()] for name, value in block["values"].items()}
