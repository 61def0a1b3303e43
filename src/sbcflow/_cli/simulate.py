"""Writes data sets and their true values, for any other program to fit."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from sbcflow import __version__
from sbcflow._cache.atomic import write_json, write_text
from sbcflow._cache.batches import read_range
from sbcflow._cache.fixed import read_fixed, read_warnings
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._cache.record_types import SimulationRecord
from sbcflow._cli.derive import say_note
from sbcflow._cli.locally import usable_cores
from sbcflow._config.load import load_config
from sbcflow._engines.stan.data import stan_data
from sbcflow._errors import InputError, as_printed, listing, suggest
from sbcflow._inputs.data_sets import ABOUT, DATA, TRUTH
from sbcflow._inputs.missing import Incomplete
from sbcflow._pipeline.graph import Simulate, inputs_to_fit
from sbcflow._pipeline.local import LocalRun
from sbcflow._pipeline.plan import Plan
from sbcflow._protocol import Declarations, Derivation
from sbcflow._resources import ROOT
from sbcflow._results.exports import as_json
from sbcflow._results.stored_fits import simulated_values
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import read
from sbcflow._stan.shapes import Shape
from sbcflow._types import Settings, Values
from sbcflow._workers.services.roles import stated_data

# An experiment needs some fit. This one is never run.
_ANY_FIT = f"{ROOT}/models/normal/conjugate.py:fit"
_DERIVED = (
    "The data sets came from a simulator that was derived from {}. So a mistake in that program "
    "goes unseen if the fits share it."
)


def simulate(model: str | None, stated: Settings, seed: int, cores: int | None, out: Path) -> None:
    """The same data sets as `check` would fit, with that seed."""
    if not model and "simulator" not in stated:
        raise InputError("Name a model to derive the simulator from, or give --simulator.")
    if out.exists() and any(out.iterdir()) and not (out / ABOUT).is_file():
        raise InputError(f"{out} already holds other files. Name a new folder with --out.")
    is_stan = bool(model and model.endswith(".stan"))
    has_model = is_stan or "simulator" not in stated
    fit = {"model": model} if has_model else {"algorithm": _ANY_FIT}
    config = {"seed": seed, "experiments": {"model": stated | fit | {"truths": "prior"}}}
    settings = load_config((), config).resolved["experiments"]["model"]
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        plan = Plan.of_one("model", settings, Path(scratch))
        spec, wanted = plan.experiments["model"].fit, range(settings["replications"])
        inputs = inputs_to_fit(plan, spec, 0, wait_for=lambda decider: None)
        batches = Simulate.covering(plan, spec.simulation, wanted)
        try:
            with LocalRun(plan, cores or usable_cores()) as run:
                run.make(file.maker for file in batches)
        except InputError as error:
            if "posterior" not in str(error).lower():
                raise
            raise InputError(f"{error}\nOnly `check` can do posterior SBC.") from None
        derivation = next((read_derivation(file.on_disk) for file in inputs["derivation"]), None)
        data_file = inputs["data"][0].on_disk
        entries = read_range((file.on_disk for file in batches), wanted, SimulationRecord)
        simulations = (entry.record.unpack() for entry in entries)
        declared = _declared_data(settings) if is_stan else None
        roles = _Roles(read_fixed(data_file), settings.get("observed"), derivation, declared)
        warnings = read_warnings(data_file) + _of_the_derivation(derivation, str(model))
        _write(out, (roles.split(each) for each in simulations), seed, warnings)
    for warning in warnings:
        say_note(warning)
    print(
        as_printed(
            f"Wrote {len(wanted):,} data sets to {out}, each in a folder with its true values."
        ),
        as_printed(f"Fit each {DATA}, and save the fit in the same folder. Then run:"),
        as_printed(f"  sbcflow analyze {out}"),
        sep="\n",
    )


def _declared_data(settings: Settings) -> dict[str, Shape]:
    program = read(Path(settings["model"]), settings["compile"].get("include_paths", ()))
    return {name: Shape.of(each.type) for name, each in t.declared(program.data).items()}


def _of_the_derivation(derivation: Derivation | None, model: str) -> list[str]:
    if not derivation:
        return []
    if derivation.aliases:
        real = listing(derivation.aliases.values())
        raise InputError(
            f"The simulator of {model} keeps some of the real {real}, which only `check` can "
            "allow for. Write a simulator, starting from `sbcflow derive`."
        )
    findings = [each["text"] for each in derivation.findings]
    return [*findings, *derivation.notes, _DERIVED.format(Path(model).name)]


class _Roles:
    def __init__(
        self,
        fixed: Values,
        observed: list[str] | None,
        derivation: Derivation | None,
        declared: Mapping[str, Shape] | None,
    ) -> None:
        self._fixed, self._declared, self._stated = fixed, declared, observed
        self._outcomes = list(derivation.outcomes) if derivation else []

    def split(self, simulation: SimulationRecord) -> tuple[str, str]:
        """The JSON of the data, and that of the truths."""
        simulated = simulated_values(simulation)
        stated = stated_data(simulation["values"], self._stated)
        observed = self._outcomes or stated or list(self._declared or ())
        for name in self._stated or ():
            if name not in simulated:
                raise InputError(
                    f"--observed lists '{name}', which is not simulated. {suggest(name, simulated)}"
                )
        given = {name: value for name, value in simulated.items() if name in observed}
        truth = {name: value for name, value in simulated.items() if name not in given}
        if not given or not truth:
            raise InputError(
                f"The simulator gives {listing(simulated)}. Say which of those are the data with "
                "--observed, or name a Stan model that declares them."
            )
        # A real value of a parameter's name must not reach the fit.
        fixed = {name: value for name, value in self._fixed.items() if name not in truth}
        return as_json(self._as_declared(fixed | given)), as_json(truth)

    def _as_declared(self, data: Values) -> Values:
        if self._declared is None:
            complete = {n: v for n, v in data.items() if not isinstance(v, Incomplete)}
            return {n: _as_number(v) for n, v in (complete | stan_data(complete, None)).items()}
        for name, shape in self._declared.items():
            if name not in data and not shape.is_empty(data):
                raise InputError(
                    f"The model reads '{name}', which is in neither the data nor the simulations. "
                    "Add it to --data, or produce it in the simulator."
                )
        variables = {name: shape.variable for name, shape in self._declared.items()}
        values = stan_data(data, Declarations(variables, ()))
        for name in values:
            self._declared[name].check(name, values)
        return values


def _as_number(value: object) -> object:
    """Stan's JSON has no true or false."""
    is_logical = isinstance(value, bool | np.ndarray) and np.asarray(value).dtype == np.bool_
    return np.asarray(value, np.int64) if is_logical else value


def _write(out: Path, each: Iterator[tuple[str, str]], seed: int, warnings: list[str]) -> None:
    for index, texts in enumerate(each):
        files = [out / f"sim_{index:04d}" / name for name in (DATA, TRUTH)]
        for file, text in zip(files, texts, strict=True):
            if file.exists() and file.read_text() != text:
                raise InputError(
                    f"{file} is from another simulator, seed or data, and may have been fitted. "
                    "Name a new folder with --out."
                )
        if not index:
            about = {"sbcflow": __version__, "seed": seed, "warnings": warnings}
            write_json(out / ABOUT, about)
        for file, text in zip(files, texts, strict=True):
            write_text(file, text)
