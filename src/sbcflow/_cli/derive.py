"""Prints the simulator that would be derived from a model."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from sbcflow._cache.fixed import read_warnings
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._config.load import load_config
from sbcflow._errors import NOTE, InputError, as_printed
from sbcflow._pipeline.graph import DeriveSimulator
from sbcflow._pipeline.local import LocalRun
from sbcflow._pipeline.plan import Plan
from sbcflow._protocol import Derivation
from sbcflow._types import Settings

_REFUSED = "no simulator can be derived"


def derive(stated: Settings) -> None:
    """Unless `truths` says which, a whole simulator if there is one, since that can do more."""
    try:
        derivation = _derived({"truths": "prior"} | stated)
    except InputError as refusal:
        if "truths" in stated:
            raise
        try:
            derivation = _derived(stated | {"truths": "posterior"})
        except InputError:
            raise refusal from None
        # Its findings and any program to fill in have no place beside the one that follows.
        reason = next((line for line in str(refusal).split("\n") if _REFUSED in line), refusal)
        say_note(f"{reason}\nThis program is therefore for posterior SBC, and draws only the data.")
    if "simulator" not in derivation.programs:
        raise InputError(
            f"{stated['model']} is its own simulator, so there is none to print. Use `check`."
        )
    for note in (*(each["text"] for each in derivation.findings), *derivation.notes):
        say_note(note)
    for alias, name in derivation.aliases.items():
        say_note(f"To use this simulator, add the real {name} to the data as {alias}.")
    print(derivation.programs["simulator"], end="")


def _derived(stated: Settings) -> Derivation:
    settings = load_config((), {"experiments": {"model": stated}}).resolved["experiments"]["model"]
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as folder:
        plan = Plan.of_one("model", settings, Path(folder))
        spec = plan.experiments["model"].fit.simulation.derivation
        assert spec
        file = DeriveSimulator.of(plan, spec.key, text=spec.text).file
        with LocalRun(plan, cores=1) as run:
            run.make([file.maker])
        derivation = read_derivation(file.on_disk)
        (data,) = file.maker.inputs(lambda _: None)["data"]
        return replace(derivation, notes=[*read_warnings(data.on_disk), *derivation.notes])


def say_note(text: str) -> None:
    for line in text.replace(f"{Path.cwd()}/", "").split("\n"):
        print(as_printed(NOTE + line.removeprefix(NOTE)), file=sys.stderr)
