"""Importing by name, so that a process loads only the code that it runs."""

import importlib
from typing import Any


def lookup(name: str) -> Any:
    """The object `module:attribute`, where the module is named within this package."""
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(f"sbcflow.{module}"), attribute)
