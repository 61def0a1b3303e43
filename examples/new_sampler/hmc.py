"""Hamiltonian Monte Carlo with a diagonal mass matrix, once with a bug and once without."""

import numpy as np


def buggy(target, draws, rng):
    return hmc(target, draws, rng, lambda mass: rng.normal(0, mass))


def fixed(target, draws, rng):
    return hmc(target, draws, rng, lambda mass: rng.normal(0, np.sqrt(mass)))


def hmc(target, draws, rng, draw_momentum, warmup=500):
    x, mass, step = rng.uniform(-2, 2, target.dim), np.ones(target.dim), 0.1
    points = []
    for iteration in range(warmup + draws):
        proposal, chance = propose(target, x, draw_momentum(mass), mass, step, rng.integers(1, 16))
        if rng.random() < chance:
            x = proposal
        points.append(x)
        if iteration < warmup:
            step *= np.exp((chance - 0.8) * (0.5 if iteration < 400 else 0.1))
        if iteration in (100, 200, 375):
            mass = 1 / (np.var(points[iteration // 2 :], axis=0) + 1e-3 / mass)
    return np.array(points[warmup:])


def propose(target, x, momentum, mass, step, count):
    """The end of `count` leapfrog steps, and the chance of accepting it."""
    density, gradient = target.log_density_gradient(x)
    energy = momentum @ (momentum / mass) / 2 - density
    for _ in range(count):
        momentum = momentum + step / 2 * gradient
        x = x + step * momentum / mass
        density, gradient = target.log_density_gradient(x)
        momentum = momentum + step / 2 * gradient
    gain = energy - (momentum @ (momentum / mass) / 2 - density)
    return x, 0.0 if np.isnan(gain) else np.exp(min(gain, 0))
