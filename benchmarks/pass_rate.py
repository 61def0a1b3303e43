"""How often a correct experiment fails: a long run, cut into short ones that are judged apart."""

import argparse

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import sbcflow
from sbcflow._stats.verdict import judge


def fails(ranks: pd.DataFrame) -> bool:
    counts = [
        np.bincount(rows["rank"].astype(int), minlength=rows.max_rank.iloc[0] + 1)
        for _, rows in ranks.groupby("quantity")
    ]
    return not all(verdict.passed for verdict in judge(counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="the results of one experiment")
    parser.add_argument("sizes", nargs="+", type=int, help="replications in each short experiment")
    options = parser.parse_args()
    experiment = sbcflow.Experiment(options.folder)
    ranks = pd.concat([experiment.ranks, experiment.checks]).dropna(subset="rank")
    print("| N | Experiments | Failed (95% interval) |\n|---|---|---|")
    for size in options.sizes:
        failed = [fails(part) for _, part in ranks.groupby(ranks.replication // size)]
        low, high = binomtest(sum(failed), len(failed)).proportion_ci()
        share = f"{np.mean(failed):.1%} ({low:.1%} to {high:.1%})"
        print(f"| {size:,} | {len(failed):,} | {sum(failed)}: {share} |")


if __name__ == "__main__":
    main()
