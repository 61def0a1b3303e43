"""NumPyro's models, on its NUTS or its SVI."""

from typing import ClassVar

from sbcflow._engines.base import Algorithm
from sbcflow._engines.library import LibraryEngine


class NumPyro(LibraryEngine):
    name = "numpyro"
    choice = "numpyro"
    version = 1
    distributions: ClassVar = {"numpyro": "NumPyro", "jax": "JAX", "jaxlib": "jaxlib"}
    written = "_engines.numpyro.model:NumPyroModel"
    algorithms: ClassVar = {
        "nuts": Algorithm("numpyro", markov=True),
        "advi": Algorithm("svi"),
        "advi_fullrank": Algorithm("svi"),
        "laplace": Algorithm("numpyro_laplace"),
        "svi": Algorithm("svi"),
    }
