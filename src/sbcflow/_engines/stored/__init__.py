"""Simulations that were made elsewhere, with a row for each."""

from pathlib import Path

from sbcflow._engines.base import Engine
from sbcflow._protocol import Stock


class Stored(Engine):
    name = family = "stored"
    version = 1
    programs = "stored simulations in an .npz file"
    seed_advice = "Store independent draws from the prior."

    def takes(self, reference: str) -> bool:
        return reference.lower().endswith(".npz")

    def versions(self, reference: str | None = None) -> dict[str, str]:
        return {}

    def rows(self, reference: str) -> int:
        from sbcflow._inputs.arrays import stored_rows

        return stored_rows(Path(reference))

    def stock(self, program: str) -> Stock:
        from sbcflow._engines.stored.stock import Rows

        return Rows(Path(program))
