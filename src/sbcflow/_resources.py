"""Where sbcflow's own files and code are: inside an installed package, or around a checkout."""

import importlib
import sys
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
RULES, SCRIPTS = ROOT / "workflow" / "rules", ROOT / "scripts"
# What `extends` may name in place of a file.
SHIPPED_CONFIGS = {"paper": ROOT / "config" / "paper.yaml"}


def environment_file(name: str) -> str:
    return str(ROOT / "envs" / f"{name}.yaml")


def lookup(name: str) -> Any:
    """The object `module:attribute` of this package, so that a process loads only what it runs."""
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(f"sbcflow.{module}"), attribute)


def launch(function: str) -> list[str]:
    """The command that calls `module:function` of this sbcflow in a new process."""
    return [sys.executable, "-P", str(PACKAGE / "_launch.py"), function]
