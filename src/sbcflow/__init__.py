"""Simulation-based calibration. The names in `__all__` are public; all else is private."""

import importlib.util
import sys
from typing import TYPE_CHECKING, Any

# Here, since the command, the Python functions and the Snakefile all start with this import.
if sys.platform == "win32" or not importlib.util.find_spec("fcntl"):
    print(
        "Error: sbcflow does not run on Windows itself. Run it in WSL, which `wsl --install` adds.",
        file=sys.stderr,
    )
    sys.exit(2)

if TYPE_CHECKING:
    from sbcflow._api import (
        Battery,
        Experiment,
        InputError,
        SbcflowError,
        analyze,
        battery,
        check,
        load,
        run,
        snakefile,
    )
    from sbcflow._engines.python.chains import Chains

__version__ = "0.1.0"
__all__ = [
    "Battery",
    "Chains",
    "Experiment",
    "InputError",
    "SbcflowError",
    "analyze",
    "battery",
    "check",
    "load",
    "run",
    "snakefile",
]


def __getattr__(name: str) -> Any:
    # On first use, because every job imports this package and few of them need pandas.
    if name in __all__:
        module = "_engines.python.chains" if name == "Chains" else "_api"
        return getattr(importlib.import_module(f"sbcflow.{module}"), name)
    raise AttributeError(f"module 'sbcflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
