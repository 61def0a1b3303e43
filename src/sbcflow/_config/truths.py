"""Where an experiment's true values come from, and which settings go with that."""

from sbcflow._config.schema import Keys
from sbcflow._errors import SettingError
from sbcflow._types import Settings


def settle_truths(experiment: Settings, keys: Keys, fits_model: bool) -> None:
    """Leaves `truths` out only where the data must decide."""

    def refuse(key: str, message: str) -> SettingError:
        return SettingError((*keys, key), message)

    if "first_fit" in experiment:
        if experiment.setdefault("truths", "posterior") == "prior":
            raise refuse("first_fit", "this is for posterior SBC. Remove it, or `truths: prior`.")
        if isinstance(experiment["first_fit"], str):
            experiment["first_fit"] = [experiment["first_fit"]]
    stated = experiment.get("truths")
    if "simulator" in experiment:
        if "observe" in experiment or stated == "posterior":
            raise refuse(
                "simulator",
                "posterior SBC takes its true values from a fit, and has no use for a simulator. "
                "Leave it out; a program that draws data given the parameters goes under "
                "`observe`.",
            )
        experiment["truths"] = "prior"
    elif "observe" in experiment:
        if stated == "prior":
            raise refuse("observe", "this is for posterior SBC. Remove it, or `truths: prior`.")
        experiment["truths"] = "posterior"
    elif "model" not in experiment:
        raise SettingError(
            keys,
            "'simulator' is missing, and there is no `model` to derive one from. Name either, or "
            "for posterior SBC name `observe`, which draws data given the parameters.",
        )
    elif not fits_model:
        if stated == "posterior":
            raise refuse("truths", "for posterior SBC of a function, name `observe` and no model.")
        experiment["truths"] = "prior"
    if "filter" in experiment and experiment.get("truths") != "prior":
        raise refuse("filter", "posterior SBC takes no filter. Remove it, or set `truths: prior`.")


def settle_check_without_fits(experiment: Settings, keys: Keys, draws_apart: bool) -> None:
    """`draws_apart` is what the engine of the model declares."""
    if experiment["fit"] or "simulator" in experiment or "observe" in experiment:
        return
    if not draws_apart:
        raise SettingError(
            (*keys, "fit"),
            "a simulator that is derived from a Stan program always agrees with it. Name your "
            "own simulator, or leave out --no-fit.",
        )
    experiment.setdefault("truths", "prior")
