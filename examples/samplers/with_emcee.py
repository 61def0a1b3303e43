"""emcee as a general-purpose sampler: sbcflow battery with_emcee.py:sample"""

import emcee
import numpy as np


def sample(target, draws, rng, warmup=500):
    walkers = max(2 * target.dim + 2, 8)
    # The default stretch move is right too, but too slow to be judged in thirty dimensions.
    sampler = emcee.EnsembleSampler(
        walkers, target.dim, target.log_density, moves=emcee.moves.DEMove()
    )
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(rng.normal(size=(walkers, target.dim)), warmup + draws // 4)
    # emcee puts the steps first, and each walker is a chain.
    return sampler.get_chain(discard=warmup).swapaxes(0, 1)
