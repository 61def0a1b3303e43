"""What every program in a worker is told of its experiment."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._protocol import Context


def read_context(data: Path, derivations: Sequence[Path]) -> Context:
    derivation = next(map(read_derivation, derivations), None)
    return Context(read_fixed(data), derivation, data.with_name("compiled"))
