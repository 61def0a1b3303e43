"""The exact posterior of normal.stan, and ways of getting it wrong."""

import numpy as np


def observe(rng, params, data):
    return {"y": rng.normal(params["mu"], np.sqrt(params["variance"]), len(data["y"]))}


def fit(data, draws, rng, scale=1, shift=0, last=None):
    y = data["y"][-last:] if last else data["y"]
    count = len(y) + 1
    mean = y.sum() / count
    variance = (2 + (y @ y - count * mean**2) / 2) / rng.gamma(3 + len(y) / 2, size=draws)
    noise = shift + scale * rng.normal(size=draws)
    return {"mu": mean + noise * np.sqrt(variance / count), "variance": variance}
