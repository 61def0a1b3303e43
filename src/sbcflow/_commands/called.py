"""`sbcflow.check`: the command `check`, called with objects in place of files."""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._commands.check import experiments
from sbcflow._commands.child import run_in_child
from sbcflow._commands.objects import Objects, fixed_data
from sbcflow._config.load import load_config
from sbcflow._console.notebook import showing
from sbcflow._digests import digest
from sbcflow._errors import SbcflowError
from sbcflow._store import layout
from sbcflow._store.lock import holding_folder
from sbcflow._types import Settings

_TOP_LEVEL = ("seed", "level", "plots")


def check_objects(
    model: Any,
    name: str | None,
    results: Path,
    settings: Settings,
    cores: int | None,
    retry_failed: bool,
    extra: Sequence[str],
) -> Path:
    """Returns the experiment's folder. The objects' files are gone by then."""
    objects = Objects(passed := results / layout.PASSED)
    with holding_folder(results, f"{layout.PASSED}.lock"):
        try:
            config = _config(model, name, settings, objects, results)
            loaded = load_config((), config | {"results": str(results)})
            with showing() as show:

                def shown(line: str) -> None:
                    if not (passed.exists() and "sbcflow replay" in line):
                        show(layout.as_passed(line, results))

                run_in_child(loaded, cores, retry_failed, extra, shown)
        except SbcflowError as error:
            raise type(error)(layout.as_passed(str(error), results)) from None
        finally:
            shutil.rmtree(passed, ignore_errors=True)
    return results / str(*config["experiments"])


def _config(
    model: Any, name: str | None, given: Settings, objects: Objects, results: Path
) -> Settings:
    settings = {key: value for key, value in given.items() if value is not None}
    top = {key: settings.pop(key) for key in _TOP_LEVEL if key in settings}
    if hasattr(settings.get("simulator"), "keys"):
        settings["simulator"] = objects.simulations(dict(settings["simulator"]))
    for key in settings.keys() & {"simulator", "observe", "filter", "algorithm"}:
        settings[key] = objects.function(settings[key], key)
    if isinstance(derived := settings.get("derived"), Mapping):
        settings["derived"] = {n: objects.function(each, "derived") for n, each in derived.items()}
    if "data" in settings:
        settings["data"] = fixed_data(settings["data"])
    reference, engine = objects.model(model, bool({"simulator", "observe"} & set(settings)))
    if engine:
        settings.setdefault("engine", engine)
    algorithm, chains = settings.pop("algorithm", None), settings.pop("chains", None)
    stated = experiments(reference, [algorithm] if algorithm else [], chains, settings)
    ((usual, experiment),) = stated.items()
    if not isinstance(model, str | os.PathLike):
        # So that the next model of that name leaves these results as they are.
        text = json.dumps([experiment, top], default=str).replace(str(results), "")
        usual = f"{reference.rpartition(':')[2]}-{digest(text)[:6]}"
    return top | {"experiments": {name or usual: experiment}}
