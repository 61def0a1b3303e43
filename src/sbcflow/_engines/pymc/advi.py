"""PyMC's ADVI as `pm.fit` runs it, compiled once and started afresh for each data set."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
from pymc.pytensorf import reseed_rngs

from sbcflow._engines.library.written import Sampler, inits_of
from sbcflow._engines.pymc.graphs import INTERPRETED, compiled
from sbcflow._protocol import Draws, FitError

if TYPE_CHECKING:
    from sbcflow._engines.pymc.model import PyMCModel


class Advi(Sampler):
    def __init__(
        self, model: "PyMCModel", is_full: bool, options: Mapping[str, Any], recorded: Sequence[str]
    ) -> None:
        self._model, self._recorded = model, recorded
        kind, own = pm.FullRankADVI if is_full else pm.ADVI, model.model
        optimizer = getattr(pm, options["optimizer"])(learning_rate=options["learning_rate"])
        with own:
            inference = kind(start=inits_of(options) or None, random_seed=0)
            # Without the score, PyMC does not advance its generator: each step has the same noise.
            self._step = inference.objective.step_function(obj_optimizer=optimizer, score=True)
        self._step.trust_input = True
        (group,) = inference.approx.groups
        self._fitted = compiled(
            [], [group.mean, group.L if is_full else group.std], mode=INTERPRETED
        )
        changing = [each.variable for each in self._step.maker.inputs if each.update is not None]
        self._rngs = [
            each for each in changing if isinstance(each.get_value(), np.random.Generator)
        ]
        self._start = {each: each.get_value() for each in changing if each not in self._rngs}
        places = np.arange(group.ddim)
        self._order = np.concatenate([places[group.ordering[v.name][1]] for v in own.value_vars])
        self.title = f"PyMC {pm.__version__} {'full-rank' if is_full else 'mean-field'} ADVI"

    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        for variable, value in self._start.items():
            variable.set_value(value)
        reseed_rngs(self._rngs, seed)
        for _ in range(warmup):
            self._step()
        mean, scale = self._fitted()
        if not (np.isfinite(mean).all() and np.isfinite(scale).all()):
            raise FitError("NaN came up in ADVI. A smaller `learning_rate` or `inits` may help")
        noise = np.random.default_rng([seed, 1]).normal(size=(1, draws, len(mean)))
        points = (mean + (noise @ scale.T if scale.ndim == 2 else noise * scale))[..., self._order]
        return Draws(
            self._model.expanded(self._recorded, points),
            self._model.log_densities(points[0])[None],
            points=points,
            log_approximation=-(noise**2).sum(axis=2) / 2,
        )
