"""Importing this loads the sbcflow that these scripts came with.

A job in a conda environment has no sbcflow installed, and putting the folder that holds it on the
path would bring in every other package installed there.
"""

import importlib.util
import sys
from pathlib import Path

scripts = Path(__file__).resolve().parent
in_checkout = scripts.parent / "src" / "sbcflow"
package = in_checkout if in_checkout.is_dir() else scripts.parents[1]

spec = importlib.util.spec_from_file_location("sbcflow", package / "__init__.py")
assert spec and spec.loader
sys.modules["sbcflow"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["sbcflow"])

# Last, or a user's `import fit` would find the script of that name.
sys.path.append(sys.path.pop(0))
