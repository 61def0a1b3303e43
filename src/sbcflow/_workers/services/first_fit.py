"""In a worker: a fit to the real data, whose draws are the truths of posterior SBC."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbcflow._cache.record_types import TruthBlock
from sbcflow._cache.truths import BLOCK
from sbcflow._digests import derive_seed
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, listing
from sbcflow._protocol import Draws, MissingData
from sbcflow._specs import FirstFitSpec, Thinning
from sbcflow._types import Floats
from sbcflow._workers.services.chains import thinned_draws
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.failures import describe_failure
from sbcflow._workers.services.quantities import layout

# Effective draws for each truth. At one, what autocorrelation remains would show in the ranks.
_MARGIN = 2


class FirstFit:
    def __init__(
        self,
        spec: FirstFitSpec,
        data: Path,
        derivations: Sequence[Path],
        program: str | None,
        threads: int,
    ) -> None:
        context = read_context(data, derivations)
        self._spec, self._fixed = spec, context.fixed
        self._fitter = ENGINES[spec.model.engine].fitter(
            program, spec.algorithm, spec.options, False
        )
        self._fitter.start(context)
        self._fitter.threads = threads

    def block(self, index: int, watched: Sequence[str] | None) -> TruthBlock:
        """Its thinning suits the `watched` variables, or else all."""
        spec, seed = self._spec, derive_seed(self._spec.seed, "first fit", index)

        def run(length: int) -> tuple[Draws, Floats]:
            output = self._fitter.fit(self._fixed, length, seed)
            values = {n: v for n, v in output.values.items() if watched is None or n in watched}
            shapes = tuple((name, value.shape[2:]) for name, value in values.items())
            return output, layout(shapes).flatten(values, next(iter(values.values())).shape[:2])

        try:
            thinning = Thinning(_MARGIN * BLOCK, "auto", spec.max_thin, spec.options["chains"])
            thinned = thinned_draws(run, thinning, markov=True)
        except MissingData as error:
            raise InputError(
                f"{spec.model.reference} reads '{error.name}', which is not in the real data "
                f"({listing(self._fixed)}). Posterior SBC first fits those alone."
            ) from None
        except InputError:
            raise
        except BaseException as error:
            raise SbcflowError(
                f"The first fit of {spec.model.reference} failed: {describe_failure(error)}"
            ) from None
        count = int(min(np.nan_to_num(thinned.diagnostics["ess"]) // _MARGIN, BLOCK))
        # In any order, so that the first few are not neighbours in one chain.
        chosen = np.random.default_rng(seed).permutation(count) * _MARGIN * BLOCK // max(count, 1)
        positions = tuple(each[chosen] for each in thinned.positions)
        return {
            "count": count,
            "values": {name: value[positions] for name, value in thinned.output.values.items()},
            "diagnostics": thinned.diagnostics,
            "flags": thinned.flags,
        }
