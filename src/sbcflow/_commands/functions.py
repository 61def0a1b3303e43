"""Replaces the functions in a config with the names under which jobs load the very same ones."""

from collections.abc import Mapping
from typing import Any

from sbcflow._engines.python.identity import describe, differences, references_to
from sbcflow._errors import InputError
from sbcflow._running.runner import Runner

_SECONDS_TO_DESCRIBE = 600


def with_references(config: Any, known: dict[int, str] | None = None) -> Any:
    known = {} if known is None else known
    if isinstance(config, Mapping):
        return {key: with_references(item, known) for key, item in config.items()}
    if not callable(config):
        return config
    if id(config) not in known:
        known[id(config)] = _reference(config)
    return known[id(config)]


def _loaded(reference: str, imported: list[str]) -> dict[str, str]:
    service = "_engines.python.identity:Loaded"
    with Runner(service, (reference,), [], _SECONDS_TO_DESCRIBE, None) as loaded:
        return loaded.call("describe", imported).head


def _reference(function: Any) -> str:
    for reference in references_to(function):
        here, imported, filled = describe(function, reference.rpartition(":")[2])
        if not (there := _loaded(reference, imported)):
            continue
        if places := differences(here, there, filled):
            # A value such as the time of loading differs between any two loads.
            again = _loaded(reference, imported)
            places = [place for place in places if again.get(place) == there.get(place)]
        for place in places[:1]:
            raise InputError(
                f"Jobs load {reference} afresh, and would run another function than the one that "
                f"was passed: {place} differs. Make that change at the top level of the file, or "
                f"pass '{reference}' to run the file as it is."
            )
        return reference
    raise InputError(
        f"{function!r} is not at the top level of a .py file, where jobs could load it. Give it a "
        "name there, or use sbcflow.check, which takes any function."
    )
