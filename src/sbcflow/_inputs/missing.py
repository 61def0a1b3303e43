"""Values of the fixed data that are an error only where something reads them."""

from dataclasses import dataclass
from typing import Any

from sbcflow._errors import InputError


@dataclass(frozen=True, repr=False)
class Incomplete:
    """Stands in for a variable with a missing value, or with a cell that is not a number."""

    # With NaN in those places.
    content: Any
    problem: str

    def __repr__(self) -> str:
        return repr(self.content)

    def __array__(self, *_: object, **__: object) -> Any:
        raise InputError(self.problem)


def complete(value: Any) -> Any:
    """`value`, which something is about to read."""
    if isinstance(value, Incomplete):
        raise InputError(value.problem)
    return value
