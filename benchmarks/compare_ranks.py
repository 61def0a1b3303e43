"""Whether sets of ranks have the first one's distribution; all are experiment folders with one L.

`sbcflow analyze` makes such a folder from a file of ranks.
"""

import argparse

import numpy as np
from scipy.stats import chi2_contingency

import sbcflow
from sbcflow._results.plots import ranks as plots
from sbcflow._results.plots.style import label_panel, panel_grid
from sbcflow._stats.histogram import rank_histogram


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


def draw(engines: list[str], names: list[str], counts: list[np.ndarray], target: str) -> None:
    """One quantity's histograms with a bin for each rank, and below them its ECDF differences."""
    with panel_grid(2 * len(engines), columns=len(engines)) as (figure, grid):
        rows = grid[: len(engines)], grid[len(engines) :]
        for above, below, engine, name, tally in zip(*rows, engines, names, counts, strict=True):
            size = f"N = {tally.sum():,}, L = {len(tally) - 1}, 99%"
            plots.histogram(above, rank_histogram(tally, np.arange(len(tally) + 1), 0.99), "Rank")
            label_panel(above, engine, f"{name}\n{size} band")
            plots.ecdf(below, tally, 0.99, difference=True)
            label_panel(below, "ECDF difference", f"{size} simultaneous band")
        for row in rows:
            limits = [axes.get_ylim() for axes in row]
            for axes in row:
                axes.set_ylim(np.min(limits), np.max(limits))
        figure.savefig(target, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+")
    parser.add_argument(
        "--pairs", nargs="+", metavar="A=B", help="A in the first folder is B in the others"
    )
    parser.add_argument("--figure", help="a file for the plots of the first pair, side by side")
    parser.add_argument("--titles", nargs="+", help="of the plots; by default the folders")
    options = parser.parse_args()
    first, *others = map(tallies, options.folders)
    shared = [f"{name}={name}" for name in first if all(name in other for other in others)]
    pairs = [pair.split("=") for pair in options.pairs or shared]
    print("| Quantity | At rank 0 | At rank L | p |\n|---|---|---|---|")
    for a, b in pairs:
        counts = [first[a], *(other[b] for other in others)]
        ends = [", ".join(f"{c[end] / c.sum():.1%}" for c in counts) for end in (0, -1)]
        p_values = ", ".join(f"{p_value(counts[0], each):.2g}" for each in counts[1:])
        print(f"| {a} | {ends[0]} | {ends[1]} | {p_values} |")
    if options.figure:
        a, b = pairs[0]
        counts = [first[a], *(other[b] for other in others)]
        draw(options.titles or options.folders, [a, *[b] * len(others)], counts, options.figure)


if __name__ == "__main__":
    main()
