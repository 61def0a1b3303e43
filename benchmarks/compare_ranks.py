"""Whether two sets of ranks have one distribution; both are experiment folders with the same L.

`sbcflow analyze` makes such a folder from a file of ranks.
"""

import argparse

import numpy as np
from scipy.stats import chi2_contingency

import sbcflow
from sbcflow._results.plots import ranks as plots
from sbcflow._results.plots.style import label_panel, panel_grid


def tallies(folder: str) -> dict[str, np.ndarray]:
    ranks = sbcflow.Experiment(folder).ranks.dropna(subset="rank")
    return {
        name: np.bincount(rows["rank"].astype(int), minlength=rows.max_rank.iloc[0] + 1)
        for name, rows in ranks.groupby("quantity", sort=False)
    }


def p_value(first: np.ndarray, second: np.ndarray) -> float:
    """Chi-squared on ten bins, with the two end ranks as bins of their own."""
    starts = np.unique([0, *np.linspace(1, len(first) - 1, 11).astype(int)])
    return chi2_contingency([np.add.reduceat(counts, starts) for counts in (first, second)]).pvalue


def draw(sides: list[tuple[str, list[tuple[str, np.ndarray]]]], target: str) -> None:
    """A row per pair of quantities, on one scale."""
    panels = [
        (engine, *quantities[row])
        for row in range(len(sides[0][1]))
        for engine, quantities in sides
    ]
    with panel_grid(len(panels), columns=2) as (figure, grid):
        for axes, (engine, name, counts) in zip(grid, panels, strict=True):
            plots.ecdf(axes, counts, 0.99, difference=True)
            size = f"N = {counts.sum():,}, L = {len(counts) - 1}, 99% simultaneous band"
            label_panel(axes, name, f"{size}\n{engine}")
        limits = [axes.get_ylim() for axes in grid]
        for axes in grid:
            axes.set_ylim(np.min(limits), np.max(limits))
        figure.savefig(target, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs=2)
    parser.add_argument("--pairs", nargs="+", metavar="A=B", help="default: the names in common")
    parser.add_argument("--figure", help="a file for the ECDF differences, side by side")
    options = parser.parse_args()
    first, second = map(tallies, options.folders)
    pairs = [
        pair.split("=") for pair in options.pairs or [f"{n}={n}" for n in first if n in second]
    ]
    print("| Quantity | At rank 0 | At rank L | p |\n|---|---|---|---|")
    for a, b in pairs:
        ends = [
            ", ".join(f"{c[end] / c.sum():.1%}" for c in (first[a], second[b])) for end in (0, -1)
        ]
        print(f"| {a} | {ends[0]} | {ends[1]} | {p_value(first[a], second[b]):.2g} |")
    if options.figure:
        engines = [sbcflow.Experiment(folder).provenance["engine"] for folder in options.folders]
        chosen = [[(a, first[a]) for a, _ in pairs], [(b, second[b]) for _, b in pairs]]
        draw(list(zip(engines, chosen, strict=True)), options.figure)


if __name__ == "__main__":
    main()
