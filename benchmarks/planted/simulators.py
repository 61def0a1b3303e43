"""A simulator for each Stan model in this folder, under the model's name."""

import numpy as np


def logistic(rng, data):
    alpha, beta, tau, z = (
        rng.normal(-1, 1.5),
        rng.normal(),
        rng.exponential(0.5),
        rng.normal(size=6),
    )
    y = rng.logistic(alpha + beta * data["x"] + tau * z[data["group"] - 1]) > 0
    return {"alpha": alpha, "beta": beta, "tau": tau, "z": z, "y": y.astype(int)}


def counts(rng, data):
    alpha, beta, phi = rng.normal(1, 0.5), rng.normal(0, 0.3, 3), rng.lognormal(1, 0.5)
    mean = np.exp(alpha + data["X"] @ beta) * data["exposure"]
    return {"alpha": alpha, "beta": beta, "phi": phi, "y": rng.poisson(rng.gamma(phi, mean / phi))}


def robust(rng, data):
    alpha, beta = rng.normal(0, 5), rng.normal(0, 2, 3)
    sigma, nu = rng.gamma(4, 0.5), 1 + rng.gamma(2, 5)
    y = alpha + data["X"] @ beta + sigma * rng.standard_t(nu, data["N"])
    return {"alpha": alpha, "beta": beta, "sigma": sigma, "nu": nu, "y": y}


def switching(rng, data):
    rho, share, sigma = 2 * rng.beta(6, 3) - 1, rng.beta(2, 8), rng.lognormal(0, 0.5)
    y = rng.normal(0, sigma * np.where(rng.random(data["N"]) < share, 4, 1))
    y[0] = rng.normal()
    for n in range(1, data["N"]):
        y[n] += rho * y[n - 1]
    return {"rho": rho, "share": share, "sigma": sigma, "y": y}
