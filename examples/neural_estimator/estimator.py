"""A small neural network that learns the posterior of a line from simulations."""

import numpy as np
from scipy.optimize import minimize

X = np.linspace(-1, 1, 10)
HIDDEN = 8


def simulate(count, rng):
    """The intercept and the slope, (count, 2), and the data, (count, 10)."""
    truths = rng.normal(size=(count, 2))
    return truths, rng.normal(truths[:, :1] + truths[:, 1:] * X)


def train(inputs, truths, rng):
    """Returns `sample(inputs, draws)`, which gives normal draws of the shape (count, draws, 2)."""
    first_size = (inputs.shape[1] + 1) * HIDDEN

    def forward(weights, inputs):
        first, second = (
            weights[:first_size].reshape(-1, HIDDEN),
            weights[first_size:].reshape(-1, 4),
        )
        hidden = np.tanh(inputs @ first[1:] + first[0])
        return hidden, second, np.split(hidden @ second[1:] + second[0], 2, axis=1)

    def loss_and_gradient(weights):
        hidden, second, (mean, log_sd) = forward(weights, inputs)
        z = (truths - mean) / np.exp(log_sd)
        at_output = np.hstack([-z / np.exp(log_sd), 1 - z**2])
        at_hidden = at_output @ second[1:].T * (1 - hidden**2)
        parts = [at_hidden.sum(0), inputs.T @ at_hidden, at_output.sum(0), hidden.T @ at_output]
        gradient = np.concatenate([part.ravel() for part in parts])
        return np.sum(z**2 / 2 + log_sd) / len(z), gradient / len(z)

    start = rng.normal(0, 0.1, first_size + (HIDDEN + 1) * 4)
    weights = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", tol=1e-6).x

    def sample(inputs, draws):
        mean, log_sd = forward(weights, inputs)[2]
        return rng.normal(mean[:, None], np.exp(log_sd[:, None]), (len(inputs), draws, 2))

    return sample


if __name__ == "__main__":
    summaries = {"mean_only": lambda y: y.mean(axis=1, keepdims=True), "all_data": lambda y: y}
    for name, summary in summaries.items():
        rng = np.random.default_rng(1)
        truths, y = simulate(20_000, rng)
        sample = train(summary(y), truths, rng)
        # New simulations, since the network fits its training set too well.
        truths, y = simulate(1000, rng)
        draws = sample(summary(y), 127)
        np.savez(name, truths=truths, draws=draws, data=y, names=["intercept", "slope"])
