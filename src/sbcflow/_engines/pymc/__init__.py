"""PyMC's and Bambi's models, on nutpie or on PyMC's own step methods."""

import sys
from collections.abc import Collection
from typing import Any, ClassVar

from sbcflow._engines.base import Algorithm
from sbcflow._engines.library import LibraryEngine


class PyMC(LibraryEngine):
    name = "pymc"
    choice = "pymc"
    version = 1
    distributions: ClassVar = {"pymc": "PyMC", "pytensor": "PyTensor", "nutpie": "nutpie"}
    written = "_engines.pymc.model:PyMCModel"
    algorithms: ClassVar = {
        "nuts": Algorithm("nutpie", markov=True),
        "nutpie": Algorithm("nutpie", markov=True),
        "pymc": Algorithm("pymc", markov=True),
        "advi": Algorithm("pymc_advi"),
        "advi_fullrank": Algorithm("pymc_advi"),
    }

    def is_among(self, modules: Collection[str]) -> bool:
        return bool({"pymc", "pymc_extras"} & set(modules)) and "bambi" not in modules

    def portable(self, model: Any) -> Any:
        is_own = self.name in sys.modules and isinstance(model, sys.modules[self.name].Model)
        if not is_own:
            return None
        from sbcflow._engines.pymc.building import described

        return described(model)

    def problem(self, reference: str | None = None) -> str | None:
        problem = super().problem(reference)
        too_old = problem and sys.version_info < (3, 12)
        return f"{problem}, under Python 3.12 or later" if too_old else problem


class Bambi(PyMC):
    name = "bambi"
    choice = "bambi"
    distributions: ClassVar = {"bambi": "Bambi", **PyMC.distributions}

    def is_among(self, modules: Collection[str]) -> bool:
        return self.name in modules
