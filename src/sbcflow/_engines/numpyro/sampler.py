"""NumPyro's NUTS, in blocks of one size, so that a chain of any length needs one compilation."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.infer import NUTS, DiscreteHMCGibbs, init_to_uniform, init_to_value

from sbcflow._engines.library.written import Sampler, inits_of, split_point
from sbcflow._protocol import Draws, FitError, Statistics
from sbcflow._types import Floats, Values

if TYPE_CHECKING:
    from sbcflow._engines.numpyro.model import NumPyroModel

_BLOCK = 1000


class Nuts(Sampler):
    def __init__(
        self, model: "NumPyroModel", options: Mapping[str, Any], recorded: Sequence[str]
    ) -> None:
        self._model, self._options, self._recorded = model, options, recorded
        self._discrete = [name for name, latent in model.latents.items() if latent.discrete]
        if len(self._discrete) == len(model.latents):
            raise model.source.refusal("NUTS needs a continuous parameter, and the model has none.")
        self._start, self._advance = jax.jit(self._first_state), jax.jit(self._block)
        self.title = f"NumPyro {numpyro.__version__} NUTS"
        if self._discrete:
            self.title += " with Gibbs"

    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        states, chains = [], []
        for chain in range(self._options["chains"]):
            state = self._start(seed, chain, self._model.data)
            if not np.isfinite(_of_nuts(state).potential_energy):
                raise FitError("the log density is not finite at any of the initial points")
            state, drawn = self._chain(state, warmup, draws)
            states.append(state)
            chains.append(drawn)
        free, values, statistics = jax.tree.map(lambda *each: np.array(each), *chains)
        potential, diverging, steps, energy = statistics
        depth = np.ceil(np.log2(steps + 1))
        hits = steps >= 2 ** self._options["max_treedepth"] - 1
        coordinates = [free[name].reshape(len(chains), draws, -1) for name in self._model.latents]
        return Draws(
            dict(zip(self._recorded, values, strict=True)),
            -potential,
            Statistics(diverging, depth, hits, energy),
            points=np.concatenate(coordinates, axis=2, dtype=np.float64),
            tuning=None if self._discrete else states[0],
        )

    def twin(self, tuning: Any, start: Floats, draws: int, seed: int) -> Values:
        """`tuning` is the last state of a chain, which adapts no more."""
        point = split_point(self._model.latents, start)
        density, gradient = self._model.log_density_gradient(start)
        if not np.isfinite(density):
            raise FitError("the log density is not finite at the true values")
        slopes = split_point(self._model.latents, -gradient)
        state = tuning._replace(z=point, potential_energy=-density, z_grad=slopes)
        _, (_, values, _) = self._chain(_strongly_typed(state), 0, draws)
        return {name: value[None] for name, value in zip(self._recorded, values, strict=True)}

    def _chain(self, state: Any, warmup: int, draws: int) -> tuple[Any, Any]:
        blocks = []
        for done in range(0, draws, _BLOCK):
            count = min(_BLOCK, draws - done)
            state, block = self._advance(state, self._model.data, 0 if done else warmup, count)
            blocks.append(jax.tree.map(lambda part, count=count: np.asarray(part)[:count], block))
        return state, jax.tree.map(lambda *parts: np.concatenate(parts), *blocks)

    def _kernel(self, key: Any, data: Values) -> tuple[Any, Any]:
        options = self._options
        inits = inits_of(options)
        kernel = NUTS(
            self._model.given(data),
            target_accept_prob=options["adapt_delta"],
            max_tree_depth=options["max_treedepth"],
            dense_mass=options["metric"] == "dense_e",
            init_strategy=init_to_value(values=inits) if inits else init_to_uniform,
        )
        kernel = DiscreteHMCGibbs(kernel) if self._discrete else kernel
        return kernel, kernel.init(key, options["iter_warmup"], None, (), {})

    def _first_state(self, seed: int, chain: int, data: Values) -> Any:
        key = jax.random.fold_in(jax.random.key(seed), chain)
        return _strongly_typed(self._kernel(key, data)[1])

    def _block(self, state: Any, data: Values, skipped: int, count: int) -> tuple[Any, Any]:
        kernel = self._kernel(jax.random.key(0), data)[0]

        def kept(state: Any) -> Any:
            own = _of_nuts(state)
            return state.z, (own.potential_energy, own.diverging, own.num_steps, own.energy)

        def step(index: Any, carried: Any) -> Any:
            state = kernel.sample(carried[0], (), {})
            row = jnp.maximum(index, 0)
            return state, jax.tree.map(lambda a, b: a.at[row].set(b), carried[1], kept(state))

        empty = jax.tree.map(lambda a: jnp.zeros((_BLOCK, *a.shape), a.dtype), kept(state))
        state, (points, statistics) = jax.lax.fori_loop(-skipped, count, step, (state, empty))
        values = jax.vmap(lambda point: self._model.constrained(self._recorded, point, data))(
            points
        )
        return state, (points, values, statistics)


def _strongly_typed(state: Any) -> Any:
    """Or the state after a block would differ in type, and be compiled for again."""
    return jax.tree.map(lambda part: jnp.asarray(part, jnp.result_type(part)), state)


def _of_nuts(state: Any) -> Any:
    return getattr(state, "hmc_state", state)
