"""Simulation-based calibration. The names in `__all__` are public; all else is private."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbcflow._api import Experiment, InputError, SbcflowError, load, run, snakefile

__version__ = "0.1.0"
__all__ = ["Experiment", "InputError", "SbcflowError", "load", "run", "snakefile"]


def __getattr__(name: str) -> Any:
    # On first use, because every job imports this package and few of them need pandas.
    if name in __all__:
        return getattr(importlib.import_module("sbcflow._api"), name)
    raise AttributeError(f"module 'sbcflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
