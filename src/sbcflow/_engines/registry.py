"""The engines by name, imported only when asked for."""

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from sbcflow._protocol import Engine


@dataclass(frozen=True)
class Entry:
    family: str
    # How the config's `engines` chooses it within its family.
    setting: str | None
    module: str
    # Its file in envs/, for --sdm conda.
    environment: str = "core"


ENGINES = {
    "stanli": Entry("stan", "embedded", "sbcflow._engines.stan_embedded"),
    "cmdstan": Entry("stan", "cmdstan", "sbcflow._engines.cmdstan", "cmdstan"),
    "embedded-inla": Entry("inla", "embedded", "sbcflow._engines.inla_embedded"),
    "r-inla": Entry("inla", "r-inla", "sbcflow._engines.r_inla", "r-inla"),
    "python": Entry("python", None, "sbcflow._engines.python"),
}


def engine_name(family: str, setting: str | None) -> str:
    return next(n for n, e in ENGINES.items() if (e.family, e.setting) == (family, setting))


def load_engine(name: str) -> "Engine":
    return cast("Engine", importlib.import_module(ENGINES[name].module))
