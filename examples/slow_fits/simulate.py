import numpy as np


def simulate(rng, data):
    length_scale, amplitude = rng.lognormal(0, 0.5, size=2)
    noise = rng.lognormal(-1, 0.5)
    distances = np.subtract.outer(data["x"], data["x"])
    covariance = amplitude**2 * np.exp(-0.5 * (distances / length_scale) ** 2)
    curve = rng.multivariate_normal(np.zeros(len(covariance)), covariance)
    y = rng.normal(curve, noise)
    return {"length_scale": length_scale, "amplitude": amplitude, "noise": noise, "y": y}
