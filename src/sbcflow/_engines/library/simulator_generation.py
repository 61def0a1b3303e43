"""Settles how a library's model serves as its own simulator, or why it cannot."""

import math

import numpy as np

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Binding, Review, Written, first_built, load_library
from sbcflow._errors import listing
from sbcflow._inputs.missing import Incomplete
from sbcflow._protocol import Derivation, MissingData, Request
from sbcflow._types import Array, Values

_MOST_DERIVED_ELEMENTS = 100
_OWN_SIMULATOR = "write a simulator (--simulator, with --engine)"


def derive(kind: str, request: Request) -> Derivation:
    library = load_library(kind)
    library.set_up(request.cache)
    source = ModelSource(str(request.source))
    try:
        model = library(source, request.data, Binding(), request.observed)
    except MissingData as error:
        raise source.refusal(
            f"it takes '{error.name}', which is not in the data ({listing(request.data)}). Add it "
            "to `data`. If this function is a fit and not a model, name its simulator."
        ) from None
    model = first_built(model, request.observed)
    with source.blamed("sbcflow cannot read this model"):
        review = model.review()
    outcomes = list(request.observed or review.outcomes)
    held = {name: _place(name, review.outcomes.get(name), request.data) for name in outcomes}
    truths = request.truths or ("posterior" if held and all(held.values()) else "prior")
    _require_simulator(model, review, outcomes, truths, bool(request.observe))
    ranked = _ranked(model)
    if truths == "prior":
        with source.blamed("its prior cannot be drawn from"):
            model.once(model.prior, ranked)(0)
        read, notes = {name: name for name in outcomes}, model.notes(own_simulator=False)
    else:
        taken = {*request.data, *review.outcomes, *ranked}
        new = {name: _unused(f"{name}_new", taken) for name in outcomes}
        read = new | {place: new[name] for name, place in held.items() if place}
        read = read | {name: name for name in new.values()} if request.observe else new
        notes = [
            f"{term[0].upper()}{term[1:]} counts as part of the prior, and sees only the real data."
            for term in review.terms
        ]
    details = {
        "variables": {name: read[name] for name in outcomes},
        "observed": list(request.observed),
        "signature": model.signature,
    }
    doubt = f"the draws of {listing(review.custom or ['a distribution'])} do not match its density"
    return Derivation(truths, {}, read, ranked, {}, notes, details, doubt)


def _require_simulator(
    model: Written, review: Review, outcomes: list[str], truths: str, has_observe: bool
) -> None:
    refusal = model.source.refusal
    if not outcomes:
        raise refusal(
            "no variable is observed, so nothing says which are the data. Give their values, list "
            f"them (--observed), or if the likelihood is a term of its own, {_OWN_SIMULATOR}."
        )
    unknown = [name for name in outcomes if review.outcomes[name] is None]
    left_out = [name for name in review.outcomes if name not in outcomes]
    no_posterior = [
        *review.no_posterior * (not has_observe),
        *(f"there are no real values of '{name}' for posterior SBC to fit" for name in unknown),
    ]
    no_prior = [
        *(f"'{name}' has an improper prior" for name in model.flat),
        *(f"draws from the prior would ignore {term}" for term in review.terms),
        *(f"'{name}' is observed, but not listed under `observed`" for name in left_out),
        *review.no_prior,
    ]
    problems, others, other = (
        (no_prior, no_posterior, "posterior")
        if truths == "prior"
        else (no_posterior, no_prior, "prior")
    )
    neither = review.neither * (not has_observe)
    for problem in [*neither, *problems][:1]:
        remedy = "" if neither or others else f"Use --truths {other}, or "
        remedy += _OWN_SIMULATOR
        raise refusal(f"{problem}. {remedy[0].upper()}{remedy[1:]}.")


def _place(name: str, real: Array | None, data: Values) -> str | None:
    """The name under which the data hold an outcome."""
    arrays = {n: v for n, v in data.items() if not isinstance(v, dict | Incomplete)}
    if real is None or name in arrays:
        return None if real is None else name
    return next((n for n, value in arrays.items() if np.array_equal(value, real)), None)


def _ranked(model: Written) -> list[str]:
    size = sum(math.prod(latent.shape) for latent in model.latents.values())
    most = max(size, _MOST_DERIVED_ELEMENTS)
    return [*model.latents, *(n for n, s in model.deterministics.items() if math.prod(s) <= most)]


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
