"""NumPyro's SVI, with an automatic guide or the user's own, compiled once for all data sets."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Sampler, inits_of
from sbcflow._errors import listing
from sbcflow._protocol import Draws, FitError
from sbcflow._types import Values

if TYPE_CHECKING:
    from sbcflow._engines.numpyro.model import NumPyroModel

_MEAN_FIELD = ("mean-field ADVI", autoguide.AutoDiagonalNormal)
_AUTOMATIC = {
    "advi": _MEAN_FIELD,
    "svi": _MEAN_FIELD,
    "advi_fullrank": ("full-rank ADVI", autoguide.AutoMultivariateNormal),
    "laplace": ("Laplace", autoguide.AutoLaplaceApproximation),
}
# Draws are made in a multiple of this many, so that a trial needs no compilation of its own.
_BLOCK = 256


class Svi(Sampler):
    def __init__(
        self,
        model: "NumPyroModel",
        algorithm: str,
        options: Mapping[str, Any],
        recorded: Sequence[str],
    ) -> None:
        self._model, self._options, self._recorded = model, options, recorded
        self._is_laplace = algorithm == "laplace"
        title, self._automatic = _AUTOMATIC[algorithm]
        self._own = ModelSource(options["guide"]) if "guide" in options else None
        if self._own:
            title = f"SVI with {Path(self._own.reference).name}"
            if isinstance(self._own.value, autoguide.AutoGuide) or not callable(self._own.value):
                raise self._own.refusal(
                    "it is neither a function nor a class. Name a function with the model's "
                    "arguments, or the class of an automatic guide and not an instance of it."
                )
        self._fit = jax.jit(self._approximate, static_argnums=3)
        self.title = f"NumPyro {numpyro.__version__} {title}"

    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        with (self._own or self._model.source).blamed("SVI cannot be run with it"):
            found = self._fit(seed, self._model.data, warmup, draws + -draws % _BLOCK)
        points, log_q = jax.tree.map(lambda each: np.array(each[None, :draws]), found)
        if not np.isfinite(points).all():
            raise FitError("the approximation's draws are NaN, or lie outside the model's support")
        return Draws(
            self._model.expanded(self._recorded, points),
            self._model.log_densities(points[0])[None],
            points=points,
            log_approximation=log_q,
        )

    def _approximate(self, seed: int, data: Values, steps: int, draws: int) -> tuple[Any, Any]:
        """The draws as points, and their log density under an automatic guide."""
        model, (fitting, drawing) = self._model.given(data), jax.random.split(jax.random.key(seed))
        guide = self._guide(model, data)
        svi = SVI(
            model, guide, self._optimizer(steps), Trace_ELBO(self._options.get("particles", 1))
        )
        state = svi.init(fitting)
        if self._is_laplace:
            state = svi.update(state)[0]
        else:
            state = jax.lax.fori_loop(0, steps, lambda _, old: svi.stable_update(old)[0], state)
        parameters = svi.get_params(state)
        if self._own:
            draw = partial(self._own_draw, handlers.substitute(guide, parameters), data)
            return jax.vmap(draw)(jax.random.split(drawing, draws)), None
        posterior = guide.get_posterior(parameters)
        latent = posterior.sample(drawing, (draws,))
        free = guide._unpack_latent(latent)
        points = jnp.hstack([free[name].reshape(draws, -1) for name in self._model.latents])
        return points, posterior.log_prob(latent).reshape(draws, -1).sum(axis=1)

    def _guide(self, model: Callable[[], None], data: Values) -> Any:
        inits = inits_of(self._options)
        start = {"init_loc_fn": init_to_value(values=inits)} if inits else {}
        if not self._own:
            return self._automatic(model, **start)
        kind = getattr(self._own.value, "func", self._own.value)
        if isinstance(kind, type) and issubclass(kind, autoguide.AutoGuide):
            if issubclass(kind, autoguide.AutoLaplaceApproximation):
                raise self._own.refusal("for this guide, use the algorithm `laplace`.")
            return self._own.value(model, **start)
        if inits:
            raise self._own.refusal("`inits` cannot reach its parameters. Set those in the guide.")
        return partial(self._own.value, **self._model.arguments_for(self._own, data))

    def _optimizer(self, steps: int) -> Any:
        if self._is_laplace:
            return numpyro.optim.Minimize()
        first, last = self._options["learning_rate"], self._options["final_learning_rate"]
        return numpyro.optim.Adam(lambda step: first * (last / first) ** (step / steps))

    def _own_draw(self, guide: Callable[[], None], data: Values, key: Any) -> Any:
        assert self._own
        sites = handlers.trace(handlers.seed(guide, key)).get_trace()
        if absent := [name for name in self._model.latents if name not in sites]:
            raise self._own.refusal(
                f"it does not sample {listing(absent)}. Give it a site for each of the model's."
            )
        values = {
            name: jnp.broadcast_to(sites[name]["value"], latent.shape)
            for name, latent in self._model.latents.items()
        }
        return self._model.unconstrained(values, data)[0]
