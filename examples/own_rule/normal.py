"""A normal mean with a standard normal prior, and its exact posterior."""


def simulate(rng, data):
    mu = rng.normal()
    return {"mu": mu, "y": rng.normal(mu, 1, size=5)}


def fit(data, draws, rng):
    precision = 1 + len(data["y"])
    return {"mu": rng.normal(data["y"].sum() / precision, precision**-0.5, draws)}
