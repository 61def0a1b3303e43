"""The public container for the chains of one fit."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Chains:
    """Several Markov chains, as your own fit function may return them.

    Args:
        values: The draws by name, in arrays of the shape (chains, draws, ...).
        diverging: Whether each transition diverged, in the shape (chains, draws).
        log_density: The log density at each draw, in the shape (chains, draws).

    Example:
        return sbcflow.Chains({"mu": rng.normal(size=(4, draws))})
    """

    values: Mapping[str, Any]
    _: KW_ONLY
    diverging: Any = None
    log_density: Any = None
