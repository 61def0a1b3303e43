"""The rows of a file of stored simulations."""

from pathlib import Path

from sbcflow._cache.values import encode
from sbcflow._errors import InputError
from sbcflow._inputs.arrays import read_arrays, repeated_rows
from sbcflow._protocol import Stock
from sbcflow._types import Values


class Rows(Stock):
    def __init__(self, file: Path) -> None:
        self._arrays = read_arrays(file)
        if repeats := repeated_rows(self._arrays.values()):
            raise InputError(f"{file}: {repeats}")

    def row(self, index: int) -> Values:
        return {name: encode(array[index]) for name, array in self._arrays.items()}
