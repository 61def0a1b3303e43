"""In a worker: a fit to the real data, whose draws are the truths of posterior SBC."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.record_types import TruthBlock
from sbcflow._cache.truths import BLOCK, SPARE_BLOCK
from sbcflow._digests import derive_seed
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, listing
from sbcflow._protocol import Draws, Fitter, MissingData
from sbcflow._specs import FirstFitSpec, Thinning
from sbcflow._types import Floats, Ints
from sbcflow._workers.services.chains import Thinned, thinned_draws
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.failures import describe_failure
from sbcflow._workers.services.given_fit import given_draws
from sbcflow._workers.services.quantities import layout

# Effective draws for each truth. At one, what autocorrelation remains would show in the ranks.
_MARGIN = 2
# A fit with too few is run this many times longer, for as long as its ESS grows by so much.
_LONGER, _LEAST_GAIN, _MOST_EXTENSIONS, _MOST_BYTES = 4, 1.5, 4, 2**30
_BRIEF, _FEWEST_SPARE = 20, 20


class FirstFit:
    def __init__(
        self,
        spec: FirstFitSpec,
        data: Path,
        derivations: Sequence[Path],
        program: str | None,
        threads: int,
    ) -> None:
        self._context, self._program = read_context(data, derivations), program
        self._spec, self._threads = spec, threads

    def block(self, index: int, watched: Sequence[str] | None) -> TruthBlock:
        """Its thinning suits the `watched` variables, or else all."""
        spec = self._spec
        try:
            given = self._from_given(index, watched) if spec.given else None
            if given and (given["count"] == BLOCK or index == SPARE_BLOCK):
                return given
            own = self._from_own(index, watched)
        except MissingData as error:
            raise InputError(
                f"{spec.model.reference} reads '{error.name}', which is not in the real data "
                f"({listing(self._context.fixed)}). Posterior SBC first fits those alone."
            ) from None
        except InputError:
            raise
        except BaseException as error:
            raise SbcflowError(
                f"The first fit of {spec.model.reference} failed: {describe_failure(error)}"
            ) from None
        if not given:
            return own
        values = {
            name: np.concatenate([first, own["values"][name]])[:BLOCK]
            for name, first in given["values"].items()
        }
        count = min(given["count"] + own["count"], BLOCK)
        return own | {"count": count, "given": given["count"], "values": values}

    def _from_given(self, index: int, watched: Sequence[str] | None) -> TruthBlock | None:
        """That block's share of the independent draws in the user's files, if any are left."""
        # A brief fit shows which variables the model has, and their shapes.
        brief = {"iter_warmup": _BRIEF} if "iter_warmup" in self._spec.options else {}
        own = self._fitter(brief).fit(self._context.fixed, _BRIEF, self._spec.seed)
        output = given_draws([each.file for each in self._spec.given], own, watched)
        table = _table(output, watched)
        _, chains, length = table.shape
        whole = Thinning(chains * length, "none", 1, chains)
        thinned = thinned_draws(lambda _: (output, table), whole, markov=True)
        effective = min(np.nan_to_num(thinned.diagnostics["ess"]), whole.draws)
        count = int(effective // _MARGIN)
        order = np.random.default_rng(self._spec.seed).permutation(count)
        spare = min(BLOCK, count // 4, count - BLOCK)
        if spare < _FEWEST_SPARE:
            spare = 0
        start = spare + (index - 1) * BLOCK
        chosen = order[:spare] if index == SPARE_BLOCK else order[start : start + BLOCK]
        if not len(chosen):
            return None
        return _block(thinned, chosen * whole.draws // count) | {"given": len(chosen)}

    def _from_own(self, index: int, watched: Sequence[str] | None) -> TruthBlock:
        spec, seed = self._spec, derive_seed(self._spec.seed, "first fit", index)
        fitter = self._fitter({})

        def run(length: int) -> tuple[Draws, Floats]:
            output = fitter.fit(self._context.fixed, length, seed)
            return output, _table(output, watched)

        thinning = Thinning(_MARGIN * BLOCK, "auto", spec.max_thin, spec.options["chains"])
        thinned = thinned_draws(run, thinning, markov=True)
        for _ in range(_MOST_EXTENSIONS):
            before = thinned.diagnostics
            size = sum(value.nbytes for value in thinned.output.values.values())
            if not before["ess"] < thinning.draws or _LONGER * size > _MOST_BYTES:
                break
            length = int(_LONGER * before["iterations"])
            thinned = thinned_draws(run, replace(thinning, first_length=length), markov=True)
            # Chains in separate modes gain nothing by running on.
            if thinned.diagnostics["ess"] < _LEAST_GAIN * before["ess"]:
                break
        count = int(min(np.nan_to_num(thinned.diagnostics["ess"]) // _MARGIN, BLOCK))
        # In any order, so that the first few are not neighbours in one chain.
        chosen = np.random.default_rng(seed).permutation(count) * thinning.draws // max(count, 1)
        return _block(thinned, chosen)

    def _fitter(self, changed: Mapping[str, Any]) -> Fitter:
        spec = self._spec
        options = {**spec.options, **changed}
        fitter = ENGINES[spec.model.engine].fitter(self._program, spec.algorithm, options, False)
        fitter.start(self._context)
        fitter.threads = self._threads
        return fitter


def _table(output: Draws, watched: Sequence[str] | None) -> Floats:
    values = {n: v for n, v in output.values.items() if watched is None or n in watched}
    shapes = tuple((name, value.shape[2:]) for name, value in values.items())
    return layout(shapes).flatten(values, next(iter(values.values())).shape[:2])


def _block(thinned: Thinned, chosen: Ints) -> TruthBlock:
    """`chosen` are positions among the thinned draws."""
    positions = tuple(each[chosen] for each in thinned.positions)
    return {
        "count": len(chosen),
        "given": 0,
        "values": {name: value[positions] for name, value in thinned.output.values.items()},
        "diagnostics": thinned.diagnostics,
        "flags": thinned.flags,
    }
