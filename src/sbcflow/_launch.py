"""`python -P _launch.py module:function ARGUMENT...` calls a function of the sbcflow around it.

A worker in a conda environment has no sbcflow installed, and putting the folder that holds it on
the path would bring in every other package installed there.
"""

import importlib.util
import os
import sys

# Also when multiprocessing runs this file again in a child, which may unpickle our classes.
if "sbcflow" not in sys.modules:
    _package = os.path.join(os.path.dirname(__file__), "__init__.py")  # noqa: PTH118, PTH120
    _spec = importlib.util.spec_from_file_location("sbcflow", _package)
    assert _spec and _spec.loader
    sys.modules["sbcflow"] = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules["sbcflow"])

if __name__ == "__main__":
    from sbcflow._resources import lookup

    sys.exit(lookup(sys.argv.pop(1))())
