"""Ways of reading a model, tried in turn until one passes the numerical check."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


class Choices:
    def __init__(self) -> None:
        self._taken: list[int] = []
        self._counts: list[int] = []

    def pick(self, options: Sequence[T]) -> T:
        position = len(self._counts)
        self._counts.append(len(options))
        if position == len(self._taken):
            self._taken.append(0)
        return options[self._taken[position]]

    def ways(self) -> Iterator[None]:
        """Moves on to the next after each. The last pick changes first."""
        while True:
            yield
            while self._taken and self._taken[-1] + 1 == self._counts[len(self._taken) - 1]:
                self._taken.pop()
            if not self._taken:
                return
            self._taken[-1] += 1
            self._counts = []
