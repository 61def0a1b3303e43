"""Chooses an experiment's engines by what each declares, and checks its options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sbcflow._config.schema import Keys, config_schema, usual_algorithm, validated
from sbcflow._config.truths import settle_check_without_fits, settle_truths
from sbcflow._engines.base import Engine
from sbcflow._engines.registry import ENGINES, engines_for
from sbcflow._errors import SettingError, suggest
from sbcflow._types import Settings

_OWN_ALGORITHM = "Your own fit, written file.py:function, may also be the algorithm."
_IF_A_FIT = " If it is a fit and not a model, it goes under 'algorithm', and needs a simulator."


def choose_engines(experiment: Settings, config: Settings, keys: Keys) -> None:
    """Replaces `engine` with the names of the simulator's and the fit's engines."""
    _settle_algorithm(experiment, keys)
    stated = experiment["algorithm"]
    fitting = [engine for engine in ENGINES.values() if engine.algorithm(stated)]
    if not fitting and "model" not in experiment:
        alone = (n for e in ENGINES.values() if not e.takes_model for n in e.algorithms)
        raise SettingError(
            (*keys, "algorithm"),
            f"there is no algorithm '{stated}' that needs no `model`. "
            f"{suggest(stated, dict.fromkeys(alone))} {_OWN_ALGORITHM}",
        )
    fitting = fitting or list(_family(experiment["model"], (*keys, "model"), is_model=True))
    settle_truths(experiment, keys, fitting[0].takes_model)
    source = next(key for key in ("simulator", "observe", "model") if key in experiment)
    families = {"fit": _same_family(fitting[0])}
    for key in ("model", source):
        if key in experiment:
            families[key] = _family(experiment[key], (*keys, key), is_model=key == "model")
    fit = "model" if fitting[0].takes_model and "model" in experiment else "fit"
    chosen = config["engines"] | _override(experiment, [families[fit], families[source]], keys)
    simulator, fitter = (
        _choose(families[key], chosen, experiment.get(key), (*keys, key)) for key in (source, fit)
    )
    if not fitter.algorithm(stated):
        raise SettingError(
            (*keys, "algorithm"),
            f"the engine {fitter.name} has no '{stated}'. {suggest(stated, fitter.algorithms)} "
            + _OWN_ALGORITHM,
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
    settle_check_without_fits(experiment, keys, simulator.draws_apart)
    experiment["simulator_engine"], experiment["fit_engine"] = simulator.name, fitter.name
    for given in fitter.inputs:
        experiment.setdefault(given.setting, config[given.setting])
    _check_options(experiment, fitter, (*keys, "options"))
    _check_compile(experiment["compile"], (simulator, fitter), (*keys, "compile"))


def _settle_algorithm(experiment: Settings, keys: Keys) -> None:
    """`sampler` and `guide` each imply one."""
    stated = experiment["algorithm"]
    if "sampler" in experiment and stated != usual_algorithm():
        raise SettingError(
            (*keys, "sampler"),
            "`sampler` needs a `model`, and takes the place of `algorithm`. Name a model, and "
            "remove `algorithm`. To compare the two, give each an experiment of its own.",
        )
    if "guide" in experiment:
        if stated not in (usual_algorithm(), "svi"):
            raise SettingError(
                (*keys, "guide"), "this is for the algorithm svi. Remove one of them."
            )
        experiment["algorithm"] = "svi"


def _same_family(engine: Engine) -> Sequence[Engine]:
    return [other for other in ENGINES.values() if other.family == engine.family]


def _family(reference: str, keys: Keys, is_model: bool = False) -> Sequence[Engine]:
    """The engines of the family that runs a program."""
    engines = engines_for(reference)
    if not engines:
        kinds = dict.fromkeys(engine.programs for engine in ENGINES.values() if engine.programs)
        raise SettingError(keys, f"no engine can run {reference}. Name {', or '.join(kinds)}.")
    engines = [engine for engine in engines if engine.takes_model or not is_model]
    if not engines:
        raise SettingError(
            keys,
            f"{reference} is not a model. If it is a function that fits the data, name it under "
            "'algorithm'.",
        )
    return _same_family(engines[0])


def _override(experiment: Settings, families: Sequence[Sequence[Engine]], keys: Keys) -> Settings:
    """`engine` is for the first family that has such a choice."""
    stated = experiment.pop("engine", None)
    choices = {e.choice: e.family for family in reversed(families) for e in family if e.choice}
    if stated in choices:
        return {choices[stated]: stated}
    # One that can be set for a whole config may be of no use to this experiment.
    general = config_schema()["properties"]["engines"]["properties"].values()
    if stated and (choices or not any(stated in family["enum"] for family in general)):
        remedy = suggest(stated, choices) if choices else "Name its `model`, or leave this out."
        raise SettingError((*keys, "engine"), f"'{stated}' is not valid here. {remedy}")
    return {}


def _choose(
    family: Sequence[Engine], chosen: Settings, reference: str | None, keys: Keys
) -> Engine:
    if choice := chosen.get(family[0].family):
        return next(engine for engine in family if engine.choice == choice)
    found = [engine for engine in family if engine.recognises(str(reference))]
    if len(found) != 1:
        names = " or ".join(str(engine.choice) for engine in found or family)
        raise SettingError(
            keys,
            f"its imports do not tell which library {reference} is written with. Set `engine` "
            f"(--engine) to {names}.{'' if found else _IF_A_FIT}",
        )
    return found[0]


def _require_runs(engine: Engine, reference: str, keys: Keys) -> None:
    if not engine.takes(reference):
        _family(reference, keys)  # Raises if no engine at all can run it.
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
    is_sampler = "sampler" in experiment
    schema = config_schema()["$defs"]["python" if is_sampler else algorithm.schema]
    experiment["options"] = validated(experiment["options"], schema, keys)
    if not is_sampler:
        with _inside(keys):
            engine.check_options(experiment["options"])


def _check_compile(stated: Settings, engines: Sequence[Engine], keys: Keys) -> None:
    for key in stated:
        if not any(key in engine.compile_keys for engine in engines):
            other = next(engine for engine in ENGINES.values() if key in engine.compile_keys)
            remedy = (
                f"set `engine: {other.choice}`"
                if any(engine.builds for engine in engines)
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
