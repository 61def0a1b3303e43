"""The public container for the chains of one fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Chains:
    """What a fit may return: arrays of shape (chains, draws, ...) by name.

    `diverging` and `log_density` have the shape (chains, draws).
    """

    values: Mapping[str, Any]
    _: KW_ONLY
    diverging: Any = None
    log_density: Any = None
