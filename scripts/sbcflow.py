"""Lets the scripts import sbcflow where it is not installed: in a checkout, or under conda.

Python finds this file first, since it lies beside the script. It loads the real package, which is
two folders up in an installation, and under src/ in a checkout.
"""

import runpy
import sys
from pathlib import Path

_here = Path(__file__).resolve().parent
_package = (
    _here.parents[1] if _here.parent.name == "_workflow" else _here.parent / "src" / "sbcflow"
)

sys.path[:] = [folder for folder in sys.path if Path(folder).resolve() != _here]
del sys.modules["sbcflow"]
runpy.run_path(str(_package / "_launch.py"))
