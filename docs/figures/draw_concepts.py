"""Draws the two pictures of docs/concepts.md: python docs/figures/draw_concepts.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

HERE = Path(__file__).parent
BLUE, ORANGE, GREY = "#3b6ea5", "#d9731a", "#d0d0d0"
# The mean and the sd of each computed posterior, where the right one is a standard normal.
SHAPES = {
    "Right": (0, 1),
    "Too high": (0.5, 1),
    "Too low": (-0.5, 1),
    "Too narrow": (0, 0.65),
    "Too wide": (0, 1.6),
}


def ranks(rng: np.random.Generator) -> Figure:
    figure = Figure((7, 2.4), layout="constrained")
    axes = figure.subplots()
    for fit, rank in enumerate([3, 9, 0, 6]):
        values = rng.normal() + rng.uniform(0.15, 0.6, 10).cumsum() - 2
        truth, draws = values[rank], np.delete(values, rank)
        axes.plot(draws, [fit] * 9, "o", color=BLUE, alpha=0.7, label="draws")
        axes.plot(truth, fit, "|", color=ORANGE, markersize=20, mew=3, label="true value")
        axes.text(1.02, fit, f"rank {(draws < truth).sum()}", transform=axes.get_yaxis_transform())
    axes.set(yticks=range(4), yticklabels=[f"fit {fit}" for fit in range(4)], ylim=(3.6, -0.6))
    axes.set_xlabel("value of the parameter")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=axes.lines[:2], loc="outside upper center", ncols=2, frameon=False)
    return figure


def shapes(rng: np.random.Generator) -> Figure:
    figure = Figure((9, 3.2), layout="constrained")
    grid, x = figure.subplots(2, len(SHAPES), sharey="row"), np.linspace(-4, 4, 200)
    for (name, (mean, sd)), (above, below) in zip(SHAPES.items(), grid.T, strict=True):
        above.fill_between(x, norm.pdf(x), color=GREY)
        above.plot(x, norm.pdf(x, mean, sd), color=BLUE)
        above.set(title=name, xticks=[])
        below_truth = rng.normal(mean, sd, (2000, 127)) < rng.normal(size=(2000, 1))
        below.hist(below_truth.sum(axis=1), np.arange(0, 129, 16), color=BLUE, rwidth=0.9)
        below.set(xticks=[0, 127], xlabel="rank")
    for axes in grid.flat:
        axes.set_yticks([])
        axes.spines[["top", "right", "left"]].set_visible(False)
    grid[0, 0].set_ylabel("posterior")
    grid[1, 0].set_ylabel("fits")
    return figure


if __name__ == "__main__":
    for draw in (ranks, shapes):
        draw(np.random.default_rng(1)).savefig(HERE / f"{draw.__name__}.png", dpi=100)
