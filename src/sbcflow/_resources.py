"""Where the workflow, models and configs are: inside an installed package, or around a checkout."""

import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
RULES = ROOT / "workflow" / "rules"
# What `extends` may name in place of a file.
SHIPPED_CONFIGS = {"paper": ROOT / "config" / "paper.yaml"}


def environment_file(name: str) -> str:
    return str(ROOT / "envs" / f"{name}.yaml")


def launch(function: str, python: str = sys.executable) -> list[str]:
    """The command that calls `module:function` of this sbcflow in a new process."""
    return [python, "-P", str(PACKAGE / "_launch.py"), function]
