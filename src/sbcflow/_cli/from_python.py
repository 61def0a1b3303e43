"""`sbcflow.check` and `sbcflow.run`: the commands, called with objects in place of files."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sbcflow._cache import layout
from sbcflow._cache.lock import holding_folder
from sbcflow._cli.arguments import CORES
from sbcflow._cli.check import experiments
from sbcflow._cli.child import run_in_child
from sbcflow._cli.console.notebook import showing
from sbcflow._cli.locally import run_locally
from sbcflow._cli.objects import Objects, fixed_data
from sbcflow._config.load import Config, load_config, results_folder
from sbcflow._config.schema import config_schema, usual_algorithm, validated
from sbcflow._digests import digest
from sbcflow._errors import InputError, SbcflowError, SettingError, as_shown
from sbcflow._inputs.references import split_function
from sbcflow._types import Settings
from sbcflow._workers.tracer.sitecustomize import WORKER

_TOP_LEVEL = ("seed", "level", "plots")


def check_objects(
    model: Any,
    name: str | None,
    results: Path,
    settings: Settings,
    cores: int | None,
    retry_failed: bool,
    extra: Sequence[str],
) -> dict[str, Path]:
    """Returns each experiment's folder, by its algorithm. The objects' files are gone by then."""
    require_main_process("check")
    with passing(results) as objects:
        try:
            config = _config(model, name, settings, objects, results)
            loaded = load_config((), config | {"results": str(results)})
            _run(loaded, cores, retry_failed, extra, can_replay=not objects.folders)
        finally:
            for folder in objects.new_folders:
                shutil.rmtree(folder, ignore_errors=True)
    names = config["experiments"]
    return {_way_of(each): results / name for name, each in names.items()}


def run_config(
    config: Path | Mapping[str, Any], overrides: Settings, cores: int | None, retry_failed: bool
) -> Config:
    """The files of any functions stay in the cache, so that their fits can be replayed."""
    require_main_process("run")
    if isinstance(config, Path):
        loaded = load_config([config], overrides)
        _run(loaded, cores, retry_failed)
        return loaded
    with passing(results_folder({**config, **overrides}).resolve()) as objects:
        loaded = load_config((), objects.within(config) | overrides)
        _run(loaded, cores, retry_failed)
    return loaded


def require_main_process(function: str) -> None:
    if WORKER in os.environ:
        raise InputError(
            f"sbcflow.{function} was called by a file that it runs. Put the call under "
            '`if __name__ == "__main__":`.'
        )


def valid_argument(name: str, value: Any, schema: Settings | None = None) -> Any:
    """By the rules of the config's top-level setting of that name, unless there is a `schema`."""
    try:
        return validated(value, schema or config_schema()["properties"][name])
    except SettingError as error:
        raise InputError(f"`{name}`: {error}") from None


@contextmanager
def passing(results: Path) -> Iterator[Objects]:
    with holding_folder(results, layout.PASSED_LOCK):
        try:
            yield Objects(results / layout.PASSED)
        except (SbcflowError, OSError) as error:
            shown = as_shown(error)
            raise type(shown)(layout.as_passed(str(shown), results)) from None


def _run(
    config: Config,
    cores: int | None,
    retry_failed: bool,
    extra: Sequence[str] = (),
    can_replay: bool = True,
) -> None:
    results = Path(config.resolved["results"]).resolve()
    if cores is not None:
        cores = valid_argument("cores", cores, CORES)
    with showing() as show:

        def shown(line: str) -> None:
            if can_replay or "sbcflow replay" not in line:
                show(layout.as_passed(line, results))

        if extra:
            run_in_child(config, cores, retry_failed, extra, shown)
        else:
            try:
                run_locally(config, cores, retry_failed, shown)
            except OSError as error:
                raise as_shown(error) from None


def _config(
    model: Any, name: str | None, given: Settings, objects: Objects, results: Path
) -> Settings:
    settings = {key: value for key, value in given.items() if value is not None}
    top = {key: settings.pop(key) for key in _TOP_LEVEL if key in settings}
    if hasattr(settings.get("simulator"), "keys"):
        settings["simulator"] = objects.simulations(dict(settings["simulator"]))
    for key in settings.keys() & {"simulator", "observe", "filter", "guide"}:
        settings[key] = objects.function(settings[key], key)
    if isinstance(derived := settings.get("derived"), Mapping):
        settings["derived"] = {n: objects.function(each, "derived") for n, each in derived.items()}
    if "data" in settings:
        settings["data"] = fixed_data(settings["data"])
    reference, engine = objects.model(model, bool({"simulator", "observe"} & set(settings)))
    if engine:
        settings.setdefault("engine", engine)
    algorithms, samplers = (
        [objects.function(each, key) for each in _listed(settings.pop(key, []))]
        for key in ("algorithm", "sampler")
    )
    stated = experiments(reference, algorithms, settings.pop("chains", None), settings, samplers)
    named = {}
    for usual, experiment in stated.items():
        ending = f"_{_way_of(experiment)}" if len(stated) > 1 else ""
        own = usual
        if not isinstance(model, str | os.PathLike):
            # So that the next model of that name leaves these results as they are.
            kept = {key: value for key, value in experiment.items() if key != "budget"}
            text = json.dumps([kept, top], default=str).replace(str(results), "")
            own = f"{reference.rpartition(':')[2]}-{digest(text)[:6]}{ending}"
        named[name + ending if name else own] = experiment
    return top | {"experiments": named}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _way_of(experiment: Settings) -> str:
    """The name of its algorithm, or of its function."""
    stated = experiment.get("sampler") or experiment.get("algorithm", usual_algorithm())
    return str(split_function(stated)[1] or stated)
