"""BlackJAX's NUTS as a general-purpose sampler: sbcflow battery with_blackjax.py:sample"""

from functools import partial

import blackjax
import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
# The target is not written in JAX, so JAX calls back to whichever one is being sampled. That way
# the sampler is compiled once for each size, and not once for each data set.
current = {}


def evaluate(x):
    density, gradient = current["target"].log_density_gradient(x)
    return np.append(density, gradient)


@jax.custom_jvp
def log_density(x):
    return with_gradient(x)[0]


@log_density.defjvp
def change_in_log_density(primals, tangents):
    found = with_gradient(*primals)
    return found[0], found[1:] @ tangents[0]


def with_gradient(x):
    return jax.pure_callback(evaluate, jax.ShapeDtypeStruct((len(x) + 1,), x.dtype), x)


@partial(jax.jit, static_argnames=("draws", "warmup"))
def run(key, start, draws, warmup):
    tuning, sampling = jax.random.split(key)
    adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
    (state, tuned), _ = adaptation.run(tuning, start, warmup)
    step = blackjax.nuts(log_density, **tuned).step

    def advance(state, key):
        state, _ = step(key, state)
        return state, state.position

    return jax.lax.scan(advance, state, jax.random.split(sampling, draws))[1]


def sample(target, draws, rng, warmup=300):
    current["target"] = target
    key = jax.random.key(rng.integers(2**31))
    return np.asarray(run(key, rng.uniform(-2, 2, target.dim), draws, warmup))
