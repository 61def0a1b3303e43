"""A random-walk Metropolis sampler for the scale of normal data, on the log of that scale."""

import math

WARMUP = 200


def simulate(rng, data):
    sigma = rng.exponential()
    return {"sigma": sigma, "y": rng.normal(0, sigma, data["n"])}


def fit(data, draws, rng, jacobian=True):
    """Returns the chain as it is; sbcflow measures its ESS and thins it."""
    n, squares = data["n"], float(data["y"] @ data["y"])

    def log_density(log_sigma):
        sigma = math.exp(log_sigma)
        prior = -sigma + (log_sigma if jacobian else 0)
        return prior - n * log_sigma - squares / (2 * sigma**2)

    position = math.log(squares / n) / 2
    density, chain = log_density(position), []
    steps, thresholds = rng.normal(0, 0.8, WARMUP + draws), rng.exponential(size=WARMUP + draws)
    for step, threshold in zip(steps.tolist(), thresholds.tolist(), strict=True):
        proposed = log_density(position + step)
        if density - proposed < threshold:
            position, density = position + step, proposed
        chain.append(math.exp(position))
    return {"sigma": chain[WARMUP:]}


def log_likelihood(params, data):
    sigma = params["sigma"]
    return -data["n"] * math.log(sigma) - data["y"] @ data["y"] / (2 * sigma**2)


def is_plausible(data):
    return abs(data["y"]).max() < 5
