"""mu ~ N(0, 1) and y ~ N(mu, noise^2), whose posterior is known and can be distorted at will."""

import numpy as np


def simulate(rng, data):
    mu = rng.normal()
    return {"mu": mu, **observe(rng, {"mu": mu}, data)}


def observe(rng, params, data):
    return {"y": rng.normal(params["mu"], data["noise"], data["n"])}


def fit(data, draws, rng, scale=1.0, shift=0.0, autocorrelation=0.0):
    """Exact draws by default. `scale` multiplies the posterior's sd; `shift` is in sds."""
    precision = 1 + data["n"] / data["noise"] ** 2
    mean = data["y"].sum() / data["noise"] ** 2 / precision
    z = rng.normal(size=draws)
    if autocorrelation:
        innovation = np.sqrt(1 - autocorrelation**2)
        for i in range(1, draws):
            z[i] = autocorrelation * z[i - 1] + innovation * z[i]
    return {"mu": mean + (shift + scale * z) / np.sqrt(precision)}
