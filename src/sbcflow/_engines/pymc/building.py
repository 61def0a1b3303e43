"""From the user's function to a PyMC model, with what only Bambi can say of it."""

import copy
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from sbcflow._engines.library.source import ModelSource
from sbcflow._protocol import MissingData
from sbcflow._types import Values


@dataclass(frozen=True)
class Described:
    model: Any
    # Bambi's version, if it wrote the model.
    bambi: str = ""
    # The likelihood's parameters, which have an element for each row.
    by_row: tuple[str, ...] = ()
    # Variables whose priors it scaled by the data, and intercepts that are of centred predictors.
    scaled: tuple[str, ...] = ()
    centred: tuple[str, ...] = ()


def build(source: ModelSource, data: Values) -> Described:
    with source.blamed("building the model failed"):
        model = source.value
        if callable(model) and not isinstance(model, pm.Model):
            try:
                model = model(**source.arguments(data))
            except KeyError as error:
                if isinstance(name := error.args[0], str) and name not in data:
                    raise MissingData(name) from error
                raise
        if found := described(model):
            return found
    raise source.refusal(f"it gives {model!r:.60}. It must return a PyMC or a Bambi model.")


def described(model: Any) -> Described | None:
    if isinstance(model, pm.Model):
        # A nested model's variables are also its parent's, and may depend on others there.
        return Described(model.root)
    if "bambi" in sys.modules and isinstance(model, sys.modules["bambi"].Model):
        return _of_bambi(model)
    return model if isinstance(model, Described) else None


def own_copy(model: Any) -> Any:
    """One whose lists of variables may be changed. PyMC's own copy refuses initial values."""
    own = object.__new__(type(model))
    for name, value in vars(model).items():
        vars(own)[name] = copy.copy(value) if isinstance(value, list | dict) else value
    return own


def _of_bambi(model: Any) -> Described:
    if not model.built:
        model = copy.copy(model)
        model.build()
    priors = {own.alias or name: own.prior for name, own in model.marginal_parameters.items()}
    by_row, centred = [], []
    for name, own in model.conditional_parameters.items():
        by_row.append(own.alias or name)
        priors |= {term.alias or term.name: term.prior for term in own.terms.values() if term.prior}
        shifted = any(
            np.abs(np.mean(t.data, axis=0)).max() > 1e-9 for t in own.common_terms.values()
        )
        if own.intercept_term and shifted and model.center_predictors:
            centred.append(own.intercept_term.alias or own.intercept_term.name)
    scaled = [name for name, prior in priors.items() if getattr(prior, "auto_scale", False)]
    return Described(
        model.backend.model,
        sys.modules["bambi"].__version__,
        tuple(by_row),
        tuple(scaled) if model.auto_scale else (),
        tuple(centred),
    )
