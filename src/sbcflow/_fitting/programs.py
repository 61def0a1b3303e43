"""An experiment's simulator and fitter, started from its settings."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._engines.registry import load_engine
from sbcflow._errors import (
    DISK_FULL,
    InputError,
    SbcflowError,
    is_nearly_full,
    is_out_of_space,
    listing,
)
from sbcflow._fitting.seeds import derive_seed
from sbcflow._inputs.python_source import describe_exception, load_function
from sbcflow._protocol import FitError, Fitter, MissingData
from sbcflow._store.records import Record
from sbcflow._types import Settings, Values

MOST_REJECTIONS = 10_000


def start_fitter(
    experiment: Settings, program: Path | None, verbose: bool = False, **overrides: Any
) -> Fitter:
    # The workflow applies these itself, the same way for every engine.
    applied = ["iter_sampling"] + ["seed"] * (shared_seed(experiment) is not None)
    options = {k: v for k, v in experiment["options"].items() if k not in applied}
    algorithm = experiment["algorithm"]
    engine = load_engine(experiment["fit_engine"])
    return engine.fitter(program or algorithm, algorithm, options | overrides, verbose)


def shared_seed(experiment: Settings) -> int | None:
    """Stan's `seed` option; to a Python function that is an argument like any other."""
    return None if experiment["fit_engine"] == "python" else experiment["options"].get("seed")


def fit_seed(experiment: Settings, replication: int) -> int:
    shared = shared_seed(experiment)
    return derive_seed(experiment["seed"], "fit", replication) if shared is None else shared


def fit_source(experiment: Settings) -> str:
    """What to call the fit in a message."""
    return str(experiment.get("model", experiment["algorithm"]))


def data_for_fit(fixed: Values, simulated: Values, observed: Sequence[str]) -> Values:
    """The fixed data and the observed values; Stan leaves out a variable of size zero."""
    return fixed | {name: np.array(simulated.get(name, ()))[()] for name in observed}


def describe_failure(error: BaseException) -> str:
    # Not this replication's fault, so it must not be stored as its outcome.
    if is_out_of_space(error) or is_nearly_full(Path(tempfile.gettempdir())):
        raise SbcflowError(f"{DISK_FULL} Look at the temporary folder, too.")
    return str(error) if isinstance(error, FitError | SbcflowError) else describe_exception(error)


class Simulation:
    """Draws each replication's parameters and data, again while the filter rejects the data."""

    def __init__(
        self,
        experiment: Settings,
        program: Path | None,
        fixed: Values,
        observed: Sequence[str] | None = None,
    ) -> None:
        """The filter applies only if `observed` says which names are data."""
        self._experiment, self._fixed, self._observed = experiment, fixed, observed or ()
        engine = load_engine(experiment["simulator_engine"])
        self._simulator = engine.simulator(program or experiment["simulator"])
        self._keep: Callable[[Values], Any] | None = None
        if observed is not None and "filter" in experiment:
            self._keep = load_function(experiment["filter"], "data")

    def draw(self, replication: int, purpose: str = "simulate") -> Record:
        for attempt in range(MOST_REJECTIONS):
            seed = derive_seed(self._experiment["seed"], purpose, replication, attempt)
            values = self._simulate(replication, seed)
            if self._accepts(values):
                return {"values": values, "rejected": attempt, "seed": seed}
        raise InputError(
            f"{self._experiment['filter']} rejected {MOST_REJECTIONS:,} data sets in a row. "
            "It must return true for the data sets to keep; loosen it, or change the prior."
        )

    def _simulate(self, replication: int, seed: int) -> Values:
        source = self._experiment["simulator"]
        try:
            values = self._simulator.simulate(self._fixed, seed)
        except MissingData as error:
            raise InputError(
                f"{source} reads '{error.name}', which is not in the fixed data "
                f"({listing(self._fixed)}). Add it to `data`."
            ) from None
        except (Exception, SystemExit) as error:
            # Skipping it could select on the parameters, which would bend every rank.
            raise InputError(
                f"{source} failed to simulate replication {replication}: "
                f"{describe_failure(error)}\nCorrect the simulator or its data; "
                "it must succeed every time."
            ) from None
        declarations = self._simulator.declarations
        if not values or (declarations and declarations.parameters):
            raise InputError(
                f"{source} is not a simulator. It must draw the parameters and the data with _rng "
                "functions in generated quantities, and have no parameters block."
            )
        return values

    def _accepts(self, values: Values) -> bool:
        if self._keep is None:
            return True
        try:
            verdict = self._keep(data_for_fit(self._fixed, values, self._observed))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The filter failed: {describe_failure(error)}\nIt sees only the fixed data and "
                f"{listing(self._observed)}; a filter on parameters would invalidate SBC."
            ) from None
        if not isinstance(verdict, bool | np.bool_):
            raise InputError(
                f"{self._experiment['filter']} returned {verdict!r:.60}. Return True or False."
            )
        return bool(verdict)
