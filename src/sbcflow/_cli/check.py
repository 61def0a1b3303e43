"""The experiments that `sbcflow check` runs."""

from collections.abc import Sequence

from sbcflow._config.resolve import name_after
from sbcflow._config.schema import experiment_schema
from sbcflow._engines.registry import engines_for
from sbcflow._errors import InputError
from sbcflow._inputs.references import split_function
from sbcflow._types import Settings


def experiments(
    model: str,
    algorithms: Sequence[str],
    chains: int | None,
    shared: Settings,
    samplers: Sequence[str] = (),
) -> Settings:
    """One that is named after the model's file, or one for each of several ways to fit it."""
    file, function = split_function(model)
    ways: list[Settings] = [{"algorithm": each} for each in dict.fromkeys(algorithms)]
    ways += [{"sampler": each} for each in dict.fromkeys(samplers)]
    if "guide" in shared and ways and "svi" not in algorithms:
        raise InputError("A guide is for the algorithm svi. List that too, or leave the guide out.")
    options = {"options": {**shared.get("options", {}), "chains": chains}} if chains else {}
    has_source = "simulator" in shared or "observe" in shared
    is_fit = function and not samplers and not _is_model(model, has_source, shared.get("engine"))
    if len(ways) < 2:
        own = ways[0] if ways else {}
        if is_fit and own and split_function(own["algorithm"])[1]:
            raise InputError(
                f"{model} is a function that does its own fitting, so it takes no algorithm."
            )
        own |= {"algorithm" if is_fit else "model": model}
        return {name_after(file): shared | options | own}
    if is_fit:
        raise InputError(
            f"{model} is a function that does its own fitting, so it takes no --algorithm. To "
            "compare it with others, name the model first and list it: --algorithm "
            f"{algorithms[0]},{model}"
        )
    compared: Settings = {}
    # A function can only be given data sets from the prior, so then all are.
    if not has_source and any(split_function(algorithm)[1] for algorithm in algorithms):
        shared = {"truths": "prior"} | shared
    for way in ways:
        (stated,) = way.values()
        own_function = split_function(stated)[1]
        name = f"{name_after(file)}_{own_function or stated}"
        if name in compared:
            raise InputError(f"Two of the algorithms would both be '{name}'. Rename a function.")
        has_no_model = own_function and has_source and "algorithm" in way
        own = shared | way | ({} if has_no_model else {"model": model})
        # Beside a user's sampler, the options are meant for that.
        if samplers and "algorithm" in way:
            own.pop("options", None)
        if stated != "svi" and "svi" in algorithms:
            own.pop("guide", None)
        known = experiment_schema(own)["properties"]["options"]
        if chains and (own_function or "chains" in known.get("properties", ())):
            own["options"] = own.get("options", {}) | {"chains": chains}
        compared[name] = own
    if chains and not any("chains" in each.get("options", ()) for each in compared.values()):
        raise InputError("None of these algorithms runs chains. Leave out --chains.")
    return compared


def _is_model(function: str, has_source: bool, engine: str | None) -> bool:
    """Beside a simulator a function is a fit, unless the engine is one that takes it as a model."""
    libraries = [each.choice for each in engines_for(function) if each.takes_model]
    return engine in libraries or bool(libraries and not has_source)
