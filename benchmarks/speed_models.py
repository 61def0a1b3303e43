"""The Python models that speed.py runs."""


def simulate_regression(rng, data):
    alpha, beta = rng.normal(0, 10, 2)
    return {"alpha": alpha, "beta": beta, "y": rng.normal(alpha + beta * data["X"], 1.2)}


def simulate_means(rng, data):
    theta = rng.normal(size=data["count"])
    return {"theta": theta, "y": rng.normal(theta)}


def fit_means(data, draws, rng):
    """Exact and nearly free, so that the time measured is the workflow's own."""
    return {"theta": rng.normal(data["y"] / 2, 0.5**0.5, (draws, data["count"]))}
