"""Chooses an experiment's engines by what each declares, and checks its options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sbcflow._config.schema import Keys, config_schema, validated
from sbcflow._config.truths import settle_truths
from sbcflow._engines.base import Engine
from sbcflow._engines.registry import ENGINES, engines_for
from sbcflow._errors import SettingError
from sbcflow._types import Settings


def choose_engines(experiment: Settings, config: Settings, keys: Keys) -> None:
    """Replaces `engine` with the names of the simulator's and the fit's engines."""
    stated = experiment["algorithm"]
    fitting = [engine for engine in ENGINES.values() if engine.algorithm(stated)]
    settle_truths(experiment, keys, fitting[0].takes_model)
    source = next(key for key in ("simulator", "observe", "model") if key in experiment)
    simulating = _family(experiment[source], (*keys, source))
    chosen = dict(config["engines"])
    if "engine" in experiment:
        families = [e.family for e in (fitting[0], simulating[0]) if e.family in chosen]
        override = experiment.pop("engine")
        for family in families[:1]:
            choices = config_schema()["properties"]["engines"]["properties"][family]
            chosen[family] = validated(override, choices, (*keys, "engine"))
    simulator, fitter = (
        next(engine for engine in engines if engine.choice == chosen.get(engine.family))
        for engines in (simulating, fitting)
    )
    _require_runs(simulator, experiment[source], (*keys, source))
    if source != "model" or fitter.takes_model:
        _check_model(experiment, fitter, keys)
    deriving = simulator if source == "model" else fitter
    if (
        source != "simulator"
        and "model" in experiment
        and not deriving.derives(experiment["model"])
    ):
        raise SettingError(
            (*keys, "model"),
            "no simulator can be derived from this. Name the model's source, or a `simulator`.",
        )
    experiment["simulator_engine"], experiment["fit_engine"] = simulator.name, fitter.name
    for given in fitter.inputs:
        experiment.setdefault(given.setting, config[given.setting])
    _check_options(experiment, fitter, (*keys, "options"))
    _check_compile(experiment["compile"], (simulator, fitter), (*keys, "compile"))


def _family(reference: str, keys: Keys) -> Sequence[Engine]:
    """The engines of the family that runs a program."""
    if not (engines := engines_for(reference)):
        kinds = dict.fromkeys(engine.programs for engine in ENGINES.values() if engine.programs)
        raise SettingError(keys, f"no engine can run {reference}. Name {', or '.join(kinds)}.")
    return [engine for engine in ENGINES.values() if engine.family == engines[0].family]


def _require_runs(engine: Engine, reference: str, keys: Keys) -> None:
    if not engine.takes(reference):
        _family(reference, keys)
        other = engines_for(reference)[0]
        remedy = f"needs `engine: {other.choice}`" if other.choice else "goes under 'algorithm'"
        raise SettingError(
            keys, f"{reference} is not {engine.programs}. Name one; {other.programs} {remedy}."
        )


def _check_model(experiment: Settings, engine: Engine, keys: Keys) -> None:
    if engine.takes_model and "model" not in experiment:
        raise SettingError(
            keys,
            f"'model' is missing. Name {engine.programs} for {experiment['algorithm']} to fit, "
            "or set algorithm to file.py:function.",
        )
    if engine.takes_model:
        _require_runs(engine, experiment["model"], (*keys, "model"))
    elif "model" in experiment:
        raise SettingError(
            (*keys, "model"),
            "this algorithm fits no model file. Remove 'model', or choose another algorithm.",
        )


def _check_options(experiment: Settings, engine: Engine, keys: Keys) -> None:
    algorithm = engine.algorithm(experiment["algorithm"])
    assert algorithm
    schema = config_schema()["$defs"][algorithm.schema]
    experiment["options"] = validated(experiment["options"], schema, keys)
    with _inside(keys):
        engine.check_options(experiment["options"])


def _check_compile(stated: Settings, engines: Sequence[Engine], keys: Keys) -> None:
    for key in stated:
        if not any(key in engine.compile_keys for engine in engines):
            other = next(engine for engine in ENGINES.values() if key in engine.compile_keys)
            remedy = (
                f"set `engine: {other.choice}`"
                if engines[1].builds or engines[0].builds
                else "name a program that is compiled"
            )
            raise SettingError(
                (*keys, key), f"no engine of this experiment takes it. Remove it, or {remedy}."
            )
    with _inside(keys):
        for engine in engines:
            engine.compile_options(stated, {})


@contextmanager
def _inside(keys: Keys) -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise SettingError((*keys, *error.keys), str(error)) from None
