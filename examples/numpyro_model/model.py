"""A logistic regression in NumPyro. Needs the `numpyro` extra."""

from functools import cache, partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS


def model(x, y):
    intercept = numpyro.sample("intercept", dist.Normal(0, 1))
    slope = numpyro.sample("slope", dist.Normal(0, 1))
    numpyro.sample("y", dist.Bernoulli(logits=intercept + slope * x), obs=y)


def simulate(rng, data):
    intercept, slope = rng.normal(size=2)
    chance = 1 / (1 + np.exp(-intercept - slope * data["x"]))
    return {"intercept": intercept, "slope": slope, "y": rng.binomial(1, chance)}


def sample(draws, key, x, y):
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=draws, progress_bar=False)
    mcmc.run(key, x, y)
    return mcmc.get_samples()


@cache
def compiled(draws):
    """Once per chain length; compiling for every data set would take seconds each time."""
    return jax.jit(partial(sample, draws))


def fit(data, draws, rng):
    return compiled(draws)(jax.random.key(rng.integers(2**31)), data["x"], data["y"])
