"""The `priors` block, which the simulator and both engines read. Imports nothing heavy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sbcflow._errors import InputError, listing, suggest

# The ways to write each prior; a block gives all the keys of one.
FORMS = {
    "beta0": (("mean", "sd"), ("mean", "precision")),
    "range": (("below", "probability"),),
    "sigma": (("above", "probability"),),
    "tau": (("above", "probability"), ("precision_shape", "precision_rate")),
}


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float


@dataclass(frozen=True)
class PcRange:
    """The penalized-complexity prior of a range in the plane: 1/range is exponential."""

    rate: float


@dataclass(frozen=True)
class PcScale:
    """The penalized-complexity prior of a standard deviation, which is exponential."""

    rate: float


@dataclass(frozen=True)
class GammaPrecision:
    """A standard deviation whose inverse square is gamma distributed."""

    shape: float
    rate: float


@dataclass(frozen=True)
class Priors:
    beta0: Normal
    range: PcRange
    sigma: PcScale
    tau: PcScale | GammaPrecision


def check_priors(mapping: object, where: str = "priors", partial: bool = True) -> None:
    """Raise InputError unless this is a priors block or, if `partial`, a part of one."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{where} must be a mapping with the keys {listing(FORMS)}.")
    for name, block in mapping.items():
        if name not in FORMS:
            raise InputError(f"{where}: unknown parameter '{name}'. {suggest(name, FORMS)}")
        _check_block(block, FORMS[name], f"{where}.{name}", partial)
    missing = [name for name in FORMS if name not in mapping]
    if missing and not partial:
        raise InputError(f"{where} lacks {listing(missing)}. Give a prior for each parameter.")


def read_priors(data: Mapping[str, Any], override: Mapping[str, Any] | None = None) -> Priors:
    """The priors in `data`, with the entries of `override` in place of their own."""
    if "priors" not in data:
        raise InputError(
            "The spatial model's data has no 'priors'. Add a block like that in "
            "models/spatial/priors.yaml to the experiment's `data`."
        )
    check_priors(data["priors"], partial=False)
    blocks = dict(data["priors"])
    if override is not None:
        check_priors(override, "options.priors")
        for name, change in override.items():
            merged = {**blocks[name], **change}
            form = _fitting_form(merged, FORMS[name]) or _fitting_form(change, FORMS[name]) or ()
            blocks[name] = {key: merged[key] for key in form if key in merged}
        check_priors(blocks, "options.priors", partial=False)
    beta0, range_, sigma, tau = (
        {key: float(value) for key, value in blocks[name].items()} for name in FORMS
    )
    return Priors(
        Normal(beta0["mean"], beta0["sd"] if "sd" in beta0 else beta0["precision"] ** -0.5),
        PcRange(-math.log(range_["probability"]) * range_["below"]),
        _pc_scale(sigma),
        _tau_prior(tau),
    )


def _tau_prior(block: Mapping[str, float]) -> PcScale | GammaPrecision:
    if "above" in block:
        return _pc_scale(block)
    return GammaPrecision(block["precision_shape"], block["precision_rate"])


def _pc_scale(block: Mapping[str, float]) -> PcScale:
    return PcScale(-math.log(block["probability"]) / block["above"])


def _fitting_form(
    block: Mapping[str, Any], forms: tuple[tuple[str, ...], ...]
) -> tuple[str, ...] | None:
    return next((form for form in forms if set(block) <= set(form)), None)


def _check_block(
    block: object, forms: tuple[tuple[str, ...], ...], where: str, partial: bool
) -> None:
    remedy = "Give " + ", or ".join(" and ".join(form) for form in forms) + "."
    if not isinstance(block, Mapping):
        raise InputError(f"{where} must be a mapping, not {block!r}. {remedy}")
    keys = dict.fromkeys(key for form in forms for key in form)
    for key, value in block.items():
        if key not in keys:
            raise InputError(f"{where}: unknown key '{key}'. {suggest(key, keys)}")
        _check_number(value, key, f"{where}.{key}")
    form = _fitting_form(block, forms)
    if form is None or (not partial and len(block) < len(form)):
        raise InputError(f"{where} has {listing(block)}, which is not one whole prior. {remedy}")


def _check_number(value: Any, key: str, where: str) -> None:
    try:
        # Strings are let through to float() because YAML reads 1e-3 as one.
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    low, high, wanted = {
        "mean": (-math.inf, math.inf, "a finite number"),
        "probability": (0, 1, "a number strictly between 0 and 1"),
    }.get(key, (0, math.inf, "a positive number"))
    if not low < number < high:
        raise InputError(f"{where} is {value!r}. Give {wanted}.")
