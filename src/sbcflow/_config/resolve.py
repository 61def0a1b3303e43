"""The rules that tie settings together: engines, options, thinning, names and files."""

import math
import re
from pathlib import Path

from sbcflow._config.schema import Keys, SettingError, config_schema, validated
from sbcflow._engines.registry import engine_name
from sbcflow._errors import InputError, suggest
from sbcflow._inputs.python_source import split_function
from sbcflow._inputs.text import require_file
from sbcflow._store import layout
from sbcflow._types import Settings

# What a folder name or a Snakemake path cannot hold.
_UNUSABLE_IN_NAME = re.compile(r"[/\\{}<>\x00-\x1f]|^[.\s-]|\s$")
_RESERVED_NAMES = (layout.FIGURES, *layout.REPORTS.values())

_INHERITED = ("replications", "draws", "batch_size", "timeout")
_MOST_BATCHES = 200_000


def resolve(stated: Settings) -> Settings:
    config: Settings = validated(stated, config_schema())
    for name, experiment in config["experiments"].items():
        _check_name(("experiments", name))
        _resolve_experiment(experiment, config, ("experiments", name))
    for name, figure in config["figures"].items():
        _check_name(("figures", name))
        for index, panel in enumerate(figure["panels"]):
            _check_panel(panel, config["experiments"], ("figures", name, "panels", index))
    for name, method in config["earlier_methods"].items():
        _check_experiment_exists(name, config["experiments"], ("earlier_methods", name))
        _check_file(method["observe"], ("earlier_methods", name, "observe"))
    return config


def name_after(file: Path) -> str:
    """A valid experiment name, as near to the file's as can be."""
    name = _UNUSABLE_IN_NAME.sub("_", file.stem)
    return f"{name}_" if name in _RESERVED_NAMES else name


def _resolve_experiment(experiment: Settings, config: Settings, keys: Keys) -> None:
    for key in _INHERITED:
        experiment.setdefault(key, config[key])
    experiment["seed"] = config["seed"]
    if not isinstance(experiment["data"], list):
        experiment["data"] = [experiment["data"]]
    algorithm = experiment["algorithm"]
    family = "python" if ".py:" in algorithm else "inla" if algorithm == "inla" else "stan"
    if family == "inla":
        experiment.setdefault("design", config["design"])
    if family == "stan" and "model" not in experiment:
        raise SettingError(
            keys,
            f"'model' is missing. Name the Stan file that {algorithm} fits, "
            "or set algorithm to file.py:function.",
        )
    if family != "stan" and "model" in experiment:
        raise SettingError(
            (*keys, "model"),
            "this algorithm fits no Stan model. Remove 'model', or choose a Stan algorithm.",
        )
    _check_files(experiment, keys)
    _choose_engines(experiment, family, config["engines"], keys)
    schema = config_schema()["$defs"]["python" if family == "python" else algorithm]
    experiment["options"] = validated(experiment["options"], schema, (*keys, "options"))
    _check_lengths(experiment, keys)


def _check_files(experiment: Settings, keys: Keys) -> None:
    for key in ("simulator", "model", "filter", "conda"):
        if key in experiment:
            _check_file(experiment[key], (*keys, key))
    if ".py:" in experiment["algorithm"]:
        _check_file(experiment["algorithm"], (*keys, "algorithm"))
    for name, function in experiment["derived"].items():
        _check_file(function, (*keys, "derived", name))
    for key in ("data", "depends_on"):
        for source in experiment[key]:
            if isinstance(source, str):
                _check_file(source, (*keys, key))
    for key in ("simulator", "model"):
        if experiment.get(key, "").endswith(".py") or ".py:" in experiment.get("model", ""):
            raise SettingError(
                (*keys, key),
                "a Python function is written file.py:function, under 'simulator' or 'algorithm'.",
            )
    design = experiment.get("design", "synthetic")
    if design != "synthetic" and not Path(design).exists():
        raise SettingError(
            (*keys, "design"),
            f"{design} does not exist. Give 'synthetic', a folder of CSV files or an RData file.",
        )


def _check_file(reference: str, keys: Keys) -> None:
    try:
        require_file(split_function(reference)[0])
    except InputError as error:
        raise SettingError(keys, str(error)) from None


def _choose_engines(experiment: Settings, family: str, engines: Settings, keys: Keys) -> None:
    """Replace `engine` with the registry's names for the simulator's and the fit's engines."""
    chosen = dict(engines)
    if "engine" in experiment:
        overridden = "inla" if family == "inla" else "stan"
        choices = config_schema()["properties"]["engines"]["properties"][overridden]
        chosen[overridden] = validated(experiment.pop("engine"), choices, (*keys, "engine"))
    simulator = "python" if ".py:" in experiment["simulator"] else "stan"
    experiment["simulator_engine"] = engine_name(simulator, chosen.get(simulator))
    experiment["fit_engine"] = engine_name(family, chosen.get(family))
    for key, engine in (("simulator", "simulator_engine"), ("model", "fit_engine")):
        if experiment[engine] == "stanli" and not experiment[key].endswith(".stan"):
            raise SettingError(
                (*keys, key),
                f"{experiment[key]} does not end in .stan. Name a Stan file; "
                "a built executable needs `engine: cmdstan`.",
            )


def _check_lengths(experiment: Settings, keys: Keys) -> None:
    options, thin, size = experiment["options"], experiment["thin"], experiment["batch_size"]
    if size != "auto" and experiment["replications"] > size * _MOST_BATCHES:
        raise SettingError(
            (*keys, "batch_size"), f"this makes more than {_MOST_BATCHES:,} batches. Raise it."
        )
    if options.get("iter_warmup") == 0 and options.get("adapt_engaged") is True:
        raise SettingError(
            (*keys, "options", "iter_warmup"),
            "adaptation needs warm-up. Raise it, or set adapt_engaged to false.",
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


def _check_name(keys: tuple[str, str]) -> None:
    name = keys[1]
    if (
        _UNUSABLE_IN_NAME.search(name)
        or not 0 < len(name.encode()) < 200
        or name in _RESERVED_NAMES
    ):
        raise SettingError(
            keys,
            f"{name!r} cannot name a file here. Use up to 200 characters without any of "
            f"/\\{{}}<>, start with a letter or digit, and avoid {', '.join(_RESERVED_NAMES)}.",
        )


def _check_experiment_exists(name: str, experiments: Settings, keys: Keys) -> None:
    if name not in experiments:
        raise SettingError(keys, f"there is no experiment '{name}'. {suggest(name, experiments)}")


def _check_panel(panel: Settings, experiments: Settings, keys: Keys) -> None:
    _check_experiment_exists(panel["experiment"], experiments, (*keys, "experiment"))
    if panel["plot"] == "map":
        if "design" not in experiments[panel["experiment"]]:
            raise SettingError(keys, "a map shows a design. Choose an experiment that has one.")
    elif "quantity" not in panel:
        raise SettingError(keys, "'quantity' is missing. Name the quantity to draw.")
    elif isinstance(panel["quantity"], list) and panel["plot"] != "quantiles":
        raise SettingError(keys, "only `plot: quantiles` pools quantities. Name a single one.")
