"""Reads config files, follows `extends`, and anchors each path to the file that states it."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import Any

from sbcflow._config.paths import at_home, convert_paths
from sbcflow._config.resolve import resolve
from sbcflow._config.schema import (
    Keys,
    Schema,
    config_schema,
    experiment_schema,
    sections_by_experiment,
)
from sbcflow._errors import InputError, SettingError
from sbcflow._inputs.documents import read_mapping
from sbcflow._mappings import merge
from sbcflow._resources import SHIPPED_CONFIGS


@dataclass(frozen=True)
class Config:
    # All layers merged, with absolute paths: a config that means the same from any folder.
    stated: dict[str, Any]
    # The same, validated and with every default filled in.
    resolved: dict[str, Any]


@dataclass(frozen=True)
class _Layer:
    origin: str
    # What its paths are relative to.
    folder: Path
    settings: dict[str, Any]


def load_config(
    files: Sequence[Path] = (),
    overrides: Mapping[str, Any] | None = None,
    default: Sequence[Path] = (),
) -> Config:
    """Merge `files`, then `overrides`, whose paths are relative to the working directory.

    If none of them names an experiment, they override the last of the files `default`, and so on.
    """
    layers = [layer for file in files for layer in _file_layers(file, ())]
    layers += _layers("the options given", dict(overrides or {}), Path.cwd(), ())
    for file in reversed(default):
        if not any("experiments" in layer.settings for layer in layers):
            layers = _file_layers(file, ()) + layers
    schema = _schema_of(reduce(merge, (layer.settings for layer in layers), {}))
    stated = _drop_removed(reduce(merge, (_anchored(layer, schema) for layer in layers), {}))
    try:
        return Config(stated, resolve(stated))
    except SettingError as error:
        given = [layer for layer in layers if layer.settings] or layers[:1]
        keys = error.keys
        origin = max(reversed(given), key=lambda layer: _depth(layer.settings, keys)).origin
        place = f", at {'.'.join(map(str, keys))}" if keys else ""
        raise InputError(f"{origin}{place}: {error}") from None


def results_folder(overrides: Mapping[str, Any]) -> Path:
    """That of a config which cannot be validated yet, since it holds functions."""
    stated = {key: overrides[key] for key in ("extends", "results") if key in overrides}
    folder = Path(config_schema()["properties"]["results"]["default"]).absolute()
    for layer in _layers("the options given", stated, Path.cwd(), ()):
        if isinstance(own := layer.settings.get("results"), str | PathLike):
            folder = layer.folder / at_home(own)
    return folder


def _file_layers(file: Path, extending: tuple[Path, ...]) -> list[_Layer]:
    if file.resolve() in extending:
        raise InputError(f"{file}: `extends` leads back to this file. Remove one link of the loop.")
    folder = file.absolute().parent
    warnings: list[str] = []
    settings = read_mapping(file, warnings)
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    return _layers(str(file), settings, folder, (*extending, file.resolve()))


def _layers(
    origin: str, settings: dict[str, Any], folder: Path, extending: tuple[Path, ...]
) -> list[_Layer]:
    settings = _plain(settings)
    if not isinstance(settings.get("extends"), str):
        return [_Layer(origin, folder, settings)]
    base = settings.pop("extends")
    inherited = _file_layers(SHIPPED_CONFIGS.get(base, folder / base), extending)
    return [*inherited, _Layer(origin, folder, settings)]


def _schema_of(settings: dict[str, Any]) -> Schema:
    """Which options are paths depends on the algorithm, which another layer may state."""
    schema, experiments = config_schema(), settings.get("experiments")
    stated = experiments.items() if isinstance(experiments, dict) else ()
    each = {name: experiment_schema(own) for name, own in stated if isinstance(own, dict)}
    section = schema["properties"]["experiments"] | {"properties": each}
    return schema | {"properties": schema["properties"] | {"experiments": section}}


def _anchored(layer: _Layer, schema: Schema) -> dict[str, Any]:
    def absolute(path: str) -> str:
        full = layer.folder / at_home(path)
        # A linked file keeps its own name, which says what kind it is.
        return str(full.resolve() if full.is_dir() else full.parent.resolve() / full.name)

    anchored: dict[str, Any] = convert_paths(layer.settings, schema, absolute)
    return anchored


def _plain(value: Any) -> Any:
    """A copy in JSON's types, since a config made in Python may hold paths and arrays."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or type(value) in (bool, int, float):
        return value
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _drop_removed(settings: dict[str, Any]) -> dict[str, Any]:
    """`name: null` removes an inherited experiment or figure, and what is built on it."""

    def section(name: str) -> dict[str, Any]:
        return settings[name] if isinstance(settings.get(name), dict) else {}

    removed = [name for name, value in section("experiments").items() if value is None]
    for name in removed:
        del settings["experiments"][name]
        for other in sections_by_experiment():
            section(other).pop(name, None)
    for name, figure in list(section("figures").items()):
        panels = figure.get("panels") if isinstance(figure, dict) else None
        drawn = [p for p in panels if isinstance(p, dict)] if isinstance(panels, list) else []
        if figure is None or any(panel.get("experiment") in removed for panel in drawn):
            del settings["figures"][name]
    return settings


def _depth(settings: Any, keys: Keys) -> int:
    """How many of `keys` lead somewhere in `settings`."""
    if keys and isinstance(settings, dict) and keys[0] in settings:
        return 1 + _depth(settings[keys[0]], keys[1:])
    return 0
