"""R functions behind the face of Python ones, so that both share their checks."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sbcflow._engines.python.chains import Chains
from sbcflow._engines.python.programs import PythonFitter
from sbcflow._engines.python.values import Data
from sbcflow._engines.r.session import Session
from sbcflow._engines.r.wire import strings
from sbcflow._errors import InputError, listing, suggest
from sbcflow._inputs.missing import Incomplete
from sbcflow._inputs.references import split_function
from sbcflow._protocol import STATED_DATA, Draws, FitError, MissingData, Offer
from sbcflow._types import Values

_QUOTED = re.compile("['\"`\u2018]([^'\"`\u2019]+)['\"`\u2019]")


class Function:
    """It is called as the Python function in its role would be, and gets what it names."""

    # Whether to note what it looks for in its data, which then have a class of their own.
    probing = False

    def __init__(self, reference: str, roles: tuple[str, ...], options: Values) -> None:
        self._reference, self._roles = reference, roles
        file, name = split_function(reference)
        self._session = Session(file.parent)
        found, _ = self._session.ask({"file": str(file), "name": name})
        if "error" in found:
            raise InputError(f"{file} failed while loading: {found['error']}")
        defined = strings(found["defined"])
        if name not in defined:
            raise InputError(f"{file}: there is no function '{name}'. {suggest(name, defined)}")
        self._takes = strings(found["arguments"])
        offered = [*(role for role in roles if role != "rng"), "seed", *options]
        unknown = [each for each in strings(found["required"]) if each not in (*offered, "...")]
        self._from_data = []
        if roles == ("rng", "data") and not {"data", "rng"} & set(self._takes):
            # A generator for the package SBC takes its sizes and covariates as arguments.
            self._from_data, unknown = unknown, []
        needed = set(options)
        if "draws" in roles:
            needed.add("data")
        if "params" in roles:
            needed.add("params")
        if unknown or ("..." not in self._takes and not needed <= set(self._takes)):
            raise InputError(
                f"{file}: {name} takes ({', '.join(self._takes)}), but is called with any of "
                f"({', '.join(offered)}), by name. Change its arguments to match."
            )

    def __call__(self, *positional: Any, **options: Any) -> Any:
        reply = self._ask(dict(zip(self._roles, positional, strict=True)), options)
        returned = reply.get("chains", reply.get("values"))
        if "rng" not in self._roles:
            return returned[()] if isinstance(returned, np.ndarray) else returned
        if not isinstance(returned, dict):
            raise InputError(f"{self._reference} must return a list with a name for each element.")
        return Chains(returned) if "chains" in reply else self._without_nesting(returned)

    def for_each(self, params: Values, data: Data) -> Any:
        """Its value at each row of `params`, in one request."""
        return self._ask({"params": params, "data": data}, {}, for_each=True)["values"]

    def _without_nesting(self, returned: Values) -> Values:
        """Of what a generator for the package SBC returns."""
        if set(returned) != {"variables", "generated"} or "draws" in self._roles:
            return returned
        variables, generated = returned["variables"], returned["generated"]
        if not isinstance(variables, dict) or not isinstance(generated, dict):
            raise InputError(
                f"{self._reference} must return `variables` and `generated` as lists with a name "
                "for each element."
            )
        for name in variables:
            if name in generated:
                raise InputError(
                    f"{self._reference} returns '{name}' in both `variables` and `generated`. A "
                    "fit must never see a true value, so keep it in only one."
                )
        if "params" in self._roles:
            return variables | generated
        return variables | generated | {STATED_DATA: list(generated)}

    def _ask(self, given: Values, options: Values, for_each: bool = False) -> Values:
        data: Data = given["data"]
        # The global generator has been seeded for a function that gets none.
        draw = given.pop("rng").integers if "rng" in given else np.random.randint
        given["seed"] = seed = int(draw(1, 2**31 - 1))
        passes_all = {"data", "params"} if "..." in self._takes else set()
        arguments = {n: v for n, v in given.items() if n in (*self._takes, *passes_all)} | options
        for name in self._from_data:
            if name not in data:
                raise MissingData(name)
            arguments[name] = data[name]
        incomplete = [value.problem for value in data.values() if isinstance(value, Incomplete)]
        reply, wanted = self._session.ask(
            {
                "arguments": arguments,
                "seed": seed,
                "is_fit": "draws" in self._roles,
                "for_each": for_each,
                "guarded": "data" in arguments and (self.probing or bool(incomplete)),
            }
        )
        data.wanted += wanted
        if "error" in reply:
            # As in "object 'y' not found", from a formula or from `with`.
            data.wanted[:0] = _QUOTED.findall(reply["error"].partition("\n  in ")[0])
            # `with`, or a sampler that takes the whole list, gets past the guard.
            unsaid = [] if any(each in reply["error"] for each in incomplete) else incomplete
            raise FitError("\n  Perhaps: ".join([reply["error"], *unsaid[:3]]))
        return dict(reply)


def load_function(reference: str, *roles: str, **options: Any) -> Callable[..., Any]:
    return Function(reference, roles, options)


class RFitter(PythonFitter):
    _function: Function

    def __init__(self, reference: str, options: Mapping[str, Any]) -> None:
        super().__init__(reference, options, load_function)

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        self._function.probing = True
        try:
            observed, output = super().try_out(offer, draws, seed)
        finally:
            self._function.probing = False
        rest = [name for name in offer.names if name not in (*observed, *output.values)]
        # R gives NULL for a name that is absent, and may well compute with that.
        for name in rest:
            if name in self._wanted:
                raise MissingData(name)
        # JAGS, given the whole list, would take an outcome that is left out for a parameter.
        if not observed and len(rest) > 1:
            raise InputError(
                f"{self._reference} asks for none of {listing(rest)} by name, so which are its "
                "data is not known. List them under `observed` (--observed)."
            )
        if not observed and rest:
            observed, output = super().try_out(replace(offer, stated=rest), draws, seed)
        again = self._draws([self._call(offer.data(observed), draws, seed)], draws).values
        if not all(
            np.array_equal(v, again.get(n, ()), equal_nan=True) for n, v in output.values.items()
        ):
            self.notes = [
                f"{self._reference} gives other draws for the same seed, so the results cannot be "
                "reproduced or replayed. Take the argument `seed`, and pass it to the sampler."
            ]
        return observed, output
