"""Settles how a library's model serves as its own simulator, or why it cannot."""

import math

import numpy as np

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Binding, Review, Written, first_built, load_library
from sbcflow._errors import listing
from sbcflow._inputs.missing import Incomplete
from sbcflow._protocol import Derivation, MissingData, Request
from sbcflow._types import Array, Values

_MOST_DERIVED_ELEMENTS, _PRIOR_TRIALS = 100, 20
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
    held = {name: _name_in_data(name, review.outcomes.get(name), request.data) for name in outcomes}
    truths = request.truths or ("posterior" if held and all(held.values()) else "prior")
    obstacles = _obstacles(model, review, outcomes, bool(request.observe))
    _require_simulator(model, review, obstacles, truths, bool(request.observe))
    ranked = _ranked(model)
    unusual = [name for name, each in review.distributions.items() if not each["is_common"]]
    checks_prior = False
    if truths == "prior":
        with source.blamed("its prior cannot be drawn from"):
            model.once(model.prior, ranked)(0)
        read, notes = {name: name for name in outcomes}, model.notes(own_simulator=False)
    else:
        taken = {*request.data, *review.outcomes, *ranked}
        new = {name: _unused(f"{name}_new", taken) for name in outcomes}
        read = dict(new)
        if request.observe:
            # It may return an outcome under its name in the data, or under the new one.
            read |= {place: new[name] for name, place in held.items() if place}
            read |= {name: name for name in new.values()}
        if not obstacles["prior"] and not review.neither:
            checks_prior = _has_usable_prior(model, ranked)
        notes = _untested_notes(model, review, checks_prior)
    details = {
        "variables": {name: read[name] for name in outcomes},
        "observed": list(request.observed),
        "signature": model.signature,
    }
    return Derivation(
        truths,
        {},
        read,
        ranked,
        notes=notes,
        details=details,
        doubt=f"the draws of {listing(unusual or ['a distribution'])} do not match its density",
        distributions=review.distributions,
        checks_prior=checks_prior,
    )


def _has_usable_prior(model: Written, ranked: list[str]) -> bool:
    """A vague one may give values that nothing can be simulated from."""
    failures = 0
    for seed in range(_PRIOR_TRIALS):
        try:
            model.once(model.prior, ranked)(seed)
        except Exception:
            failures += 1
            if failures > _PRIOR_TRIALS // 5:
                return False
    return True


def _untested_notes(model: Written, review: Review, checks_prior: bool) -> list[str]:
    """Of what posterior SBC cannot test."""
    notes = [
        f"Nothing is simulated from {term}. If it is part of the likelihood, it is not tested."
        for term in review.terms
    ]
    own = [name for name in model.latents if review.distributions[name]["own_transform"]]
    if own and not checks_prior:
        notes.append(
            f"The transform of {listing(own)} is your own. It is not tested, since the prior "
            "cannot be drawn from, and a wrong Jacobian would pass."
        )
    return notes


def _obstacles(
    model: Written, review: Review, outcomes: list[str], has_observe: bool
) -> dict[str, list[str]]:
    """To each kind of truths alone."""
    if not outcomes:
        raise model.source.refusal(
            "no variable is observed, so nothing says which are the data. Give their values, list "
            f"them (--observed), or if the likelihood is a term of its own, {_OWN_SIMULATOR}."
        )
    unknown = [name for name in outcomes if review.outcomes[name] is None]
    left_out = [name for name in review.outcomes if name not in outcomes]
    no_posterior = [] if has_observe else list(review.no_posterior)
    for name in unknown:
        no_posterior.append(f"there are no real values of '{name}' for posterior SBC to fit")
    no_prior = [
        *(f"'{name}' has an improper prior" for name in model.flat),
        *(f"draws from the prior would ignore {term}" for term in review.terms),
        *(f"'{name}' is observed, but not listed under `observed`" for name in left_out),
        *review.no_prior,
    ]
    return {"prior": no_prior, "posterior": no_posterior}


def _require_simulator(
    model: Written, review: Review, obstacles: dict[str, list[str]], truths: str, has_observe: bool
) -> None:
    neither = [] if has_observe else review.neither
    problems = [*neither, *obstacles[truths]]
    if not problems:
        return
    other = "posterior" if truths == "prior" else "prior"
    if neither or obstacles[other]:
        remedy = _OWN_SIMULATOR.capitalize()
    else:
        remedy = f"Use --truths {other}, or {_OWN_SIMULATOR}"
    raise model.source.refusal(f"{problems[0]}. {remedy}.")


def _name_in_data(name: str, real: Array | None, data: Values) -> str | None:
    """The name under which the data hold an outcome."""
    if real is None:
        return None
    arrays = {n: v for n, v in data.items() if not isinstance(v, dict | Incomplete)}
    if name in arrays:
        return name
    return next((n for n, value in arrays.items() if np.array_equal(value, real)), None)


def _ranked(model: Written) -> list[str]:
    size = sum(math.prod(latent.shape) for latent in model.latents.values())
    most = max(size, _MOST_DERIVED_ELEMENTS)
    return [*model.latents, *(n for n, s in model.deterministics.items() if math.prod(s) <= most)]


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
