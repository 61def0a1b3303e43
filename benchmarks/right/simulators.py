"""A simulator for each Stan model in this folder, under the model's name."""

import numpy as np


def funnel(rng, data):
    v = rng.normal(0, 3)
    x = rng.normal(0, np.exp(v / 2), 6)
    return {"v": v, "x": x, "y": rng.normal(x)}


def simplex(rng, data):
    concentration = rng.gamma(4)
    p = rng.dirichlet(concentration * np.array([0.5, 1, 1, 2]))
    return {"concentration": concentration, "p": p, "y": rng.multinomial(20, p)}


def correlation(rng, data):
    # LKJ(2) in three dimensions is the correlation matrix of a Wishart with 6 degrees of freedom.
    z = rng.normal(size=(3, 6))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    factor, scale = np.linalg.cholesky(z @ z.T), rng.lognormal(0, 0.5, 3)
    return {"L": factor, "scale": scale, "y": rng.normal(size=(8, 3)) @ factor.T * scale}


def covariance(rng, data):
    z, mu = rng.normal(size=(3, 6)), rng.normal(size=3)
    sigma = np.linalg.inv(z @ z.T)
    y = mu + rng.normal(size=(8, 3)) @ np.linalg.cholesky(sigma).T
    return {"mu": mu, "Sigma": (sigma + sigma.T) / 2, "y": y}


def ordinal(rng, data):
    x, slope, cuts = rng.normal(size=20), rng.normal(), np.sort(rng.normal(0, 2, 3))
    y = 1 + np.searchsorted(cuts, rng.logistic(slope * x))
    return {"slope": slope, "cuts": cuts, "x": x, "y": y}


def nested_bounds(rng, data):
    low = rng.normal()
    high = low + rng.gamma(2)
    middle = rng.uniform(low, high)
    return {"low": low, "high": high, "middle": middle, "y": rng.normal([low, middle, high], 0.5)}


def hard_edge(rng, data):
    edge = rng.lognormal()
    return {"edge": edge, "y": rng.uniform(0, edge, 5)}


def heavy_tails(rng, data):
    location, scale, nu = rng.standard_cauchy(), abs(rng.standard_cauchy()), 1 + rng.exponential(2)
    y = location + scale * rng.standard_t(nu, 10)
    return {"location": location, "scale": scale, "nu": nu, "y": y}


def horseshoe(rng, data):
    tau, local = abs(rng.standard_cauchy()) / 2, np.abs(rng.standard_cauchy(4))
    x, beta = rng.normal(size=(10, 4)), rng.normal(0, tau * local)
    return {"tau": tau, "lambda": local, "beta": beta, "x": x, "y": rng.normal(x @ beta)}


def mixture(rng, data):
    weight, mu, sigma = rng.beta(2, 3), np.sort(rng.normal(0, 3, 2)), rng.lognormal(0, 0.4, 2)
    which = (rng.random(20) > weight).astype(int)
    return {"weight": weight, "mu": mu, "sigma": sigma, "y": rng.normal(mu[which], sigma[which])}
