"""The rules that tie settings together: thinning, names, files and figures."""

import math
import re
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._config.engines import choose_engines
from sbcflow._config.paths import visit_paths
from sbcflow._config.schema import (
    Keys,
    Schema,
    config_schema,
    experiment_schema,
    sections_by_experiment,
    targets,
    validated,
)
from sbcflow._engines.registry import ENGINES, PLOTTED_INPUTS
from sbcflow._errors import InputError, SettingError, as_text, suggest
from sbcflow._inputs.references import split_function
from sbcflow._inputs.text import require_file
from sbcflow._specs import EQUAL_WIDTH
from sbcflow._types import Settings

# What a folder name or a Snakemake path cannot hold.
_UNUSABLE_IN_NAME = re.compile(r"[/\\{}<>\x00-\x1f]|^[.\s-]|\s$")

_INHERITED = ("replications", "draws", "batch_size", "timeout", "max_unfitted", "stop_early")
_POOLING = ("quantiles", EQUAL_WIDTH)
_MOST_BATCHES = 200_000


def resolve(stated: Settings) -> Settings:
    config: Settings = validated(stated, config_schema())
    for name, experiment in config["experiments"].items():
        _check_name(("experiments", name))
        _resolve_experiment(experiment, config, ("experiments", name))
    for name, figure in config["figures"].items():
        _check_name(("figures", name))
        if len(figure["panels"]) % len(figure.get("rows", [""])):
            raise SettingError(("figures", name, "rows"), "give each row equally many panels.")
        for index, panel in enumerate(figure["panels"]):
            _check_panel(panel, config["experiments"], ("figures", name, "panels", index))
    for section in sections_by_experiment():
        for name in config[section]:
            _check_experiment_exists(name, config["experiments"], (section, name))
        schema = config_schema()["properties"][section]
        visit_paths(config[section], schema, _require_path, (section,))
    return config


def name_after(file: Path) -> str:
    """A valid experiment name, as near to the file's as can be."""
    name = _UNUSABLE_IN_NAME.sub("_", as_text(file.stem))
    return f"{name}_" if name in _reserved_names() else name


def _resolve_experiment(experiment: Settings, config: Settings, keys: Keys) -> None:
    for key in _INHERITED:
        experiment.setdefault(key, config[key])
    if "budget" in config:
        experiment.setdefault("budget", config["budget"])
    experiment["seed"] = config["seed"]
    if not isinstance(experiment["data"], list):
        experiment["data"] = [experiment["data"]]
    visit_paths(experiment, experiment_schema(), _require_path, keys)
    choose_engines(experiment, config, keys)
    # Again, for its options and for what it has inherited from the top level.
    visit_paths(experiment, experiment_schema(experiment), _require_path, keys)
    _check_lengths(experiment, keys)
    _check_stored_simulations(experiment, keys)
    if experiment["stop_early"]:
        experiment["level"] = config["level"]
    has_agreement = (
        experiment["checks"]["agreement"] and ENGINES[experiment["fit_engine"]].has_target
    )
    if not experiment["fit"] and not has_agreement:
        raise SettingError(
            (*keys, "fit"),
            "without fits there is only the agreement check, which needs a model with a log "
            "density, such as a Stan file, and `checks.agreement` on. Leave out --no-fit, or "
            "`fit: false`.",
        )


def _require_path(reference: str, keys: Keys, schema: Schema) -> str:
    if schema["path"] == "file":
        try:
            require_file(split_function(reference)[0])
        except InputError as error:
            raise SettingError(keys, str(error)) from None
        return reference
    path = Path(reference)
    exists = path.is_dir() if schema["path"] == "folder" else path.exists()
    if not exists:
        raise SettingError(keys, f"{reference} does not exist. {schema['description']}")
    return reference


def _check_lengths(experiment: Settings, keys: Keys) -> None:
    options, thin, size = experiment["options"], experiment["thin"], experiment["batch_size"]
    if size != "auto" and experiment["replications"] > size * _MOST_BATCHES:
        raise SettingError(
            (*keys, "batch_size"), f"this makes more than {_MOST_BATCHES:,} batches. Raise it."
        )
    if "iter_sampling" in options:
        step = thin if isinstance(thin, int) else 1
        needed = math.ceil(experiment["draws"] / options["chains"]) * step
        if options["iter_sampling"] < needed:
            raise SettingError(
                (*keys, "options", "iter_sampling"),
                f"{options['iter_sampling']} is too few for {experiment['draws']} draws with "
                f"thin: {thin}. Give at least {needed}, or leave it out.",
            )


def _check_stored_simulations(experiment: Settings, keys: Keys) -> None:
    reference = experiment.get("simulator") or experiment.get("observe")
    if not reference:
        return
    rows = ENGINES[experiment["simulator_engine"]].rows(reference)
    if not rows:
        return
    for key in ("observe", "filter"):
        if key in experiment:
            raise SettingError(
                (*keys, key),
                f"{reference} holds stored simulations, and cannot draw others. Remove this.",
            )
    if experiment["replications"] > rows:
        raise SettingError(
            (*keys, "replications"),
            f"{reference} holds {rows:,} simulations, and each is used once. Lower -n to that "
            "number.",
        )


def _reserved_names() -> list[str]:
    return [layout.FIGURES, *map(layout.report_name, targets())]


def _check_name(keys: tuple[str, str]) -> None:
    name = keys[1]
    if (
        _UNUSABLE_IN_NAME.search(name)
        or not 0 < len(as_text(name).encode()) < 200
        or name in _reserved_names()
    ):
        raise SettingError(
            keys,
            f"{name!r} cannot name a file here. Use up to 200 characters without any of "
            f"/\\{{}}<>, start with a letter or digit, and avoid {', '.join(_reserved_names())}.",
        )


def _check_experiment_exists(name: str, experiments: Settings, keys: Keys) -> None:
    if name not in experiments:
        raise SettingError(keys, f"there is no experiment '{name}'. {suggest(name, experiments)}")


def _check_panel(panel: Settings, experiments: Settings, keys: Keys) -> None:
    _check_experiment_exists(panel["experiment"], experiments, (*keys, "experiment"))
    if shown := PLOTTED_INPUTS.get(panel["plot"]):
        if shown.setting not in experiments[panel["experiment"]]:
            raise SettingError(
                keys,
                f"a {panel['plot']} shows a {shown.setting}. Choose an experiment that has one.",
            )
    elif "quantity" not in panel:
        raise SettingError(keys, "'quantity' is missing. Name the quantity to draw.")
    elif isinstance(panel["quantity"], list) and panel["plot"] not in _POOLING:
        raise SettingError(keys, "only plots of quantiles pool quantities. Name a single one.")
