"""Where the workflow, models and configs are: inside an installed package, or around a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
PAPER_CONFIG = ROOT / "config" / "paper.yaml"
