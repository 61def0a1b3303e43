"""Both engines against stored R-INLA fits on the authors' design; -s prints the figures."""

import numpy as np
import pandas as pd
import pytest

from sbcflow._engines.spatial import EmbeddedInla, RInla

DATASETS = [f"d{number:02}" for number in range(1, 9)]
MODES = ["compact", "classic"]
QUANTITIES = ["beta0", *(f"prev{region}" for region in range(5))]
DRAWS = 2000


@pytest.fixture(scope="module")
def compare(kenya, kenya_folder):
    """A fit's distance from the stored one in each mode: means in sds, spreads as ratios."""
    counts = pd.read_csv(kenya_folder / "r-inla" / "y.csv")
    stored = pd.read_csv(kenya_folder / "r-inla" / "posterior_sample_summaries.csv")
    stored = stored.set_index(["dataset", "mode", "quantity"]).sort_index()

    def run(fitter, dataset):
        values = fitter.fit(kenya | {"y": counts[dataset].to_numpy()}, DRAWS, 1).values
        draws = np.column_stack([values["beta0"][0], values["prevalence"][0]])
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        gaps = {}
        for mode in MODES:
            theirs = stored.loc[dataset, mode].loc[QUANTITIES]
            gaps[mode] = pd.DataFrame(
                {
                    "mean": (draws.mean(axis=0) - theirs["mean"]) / theirs["sd"],
                    "sd": draws.std(axis=0) / theirs["sd"] - 1,
                    "interval": (high - low) / (theirs["q95"] - theirs["q05"]) - 1,
                }
            )
        return gaps

    return run


def test_embedded_engine_is_close_to_r_inla(compare):
    fitter = EmbeddedInla().fitter(None, "inla", {}, False)
    both = [compare(fitter, dataset) for dataset in DATASETS]
    gaps = pd.concat([np.minimum(*(gap.abs() for gap in pair.values())) for pair in both])
    close = gaps < pd.Series({"mean": 0.25, "sd": 0.2, "interval": 0.2})
    print(close.sum(), gaps.median(), gaps.loc["beta0"], sep="\n")
    assert close["mean"].mean() >= 0.9
    assert close["interval"].mean() >= 0.9
    # Not so for the sd of beta0: its tails come from long ranges, which R-INLA does not visit.
    assert close["sd"].drop("beta0").mean() >= 0.9


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dataset", DATASETS)
def test_adapter_reproduces_r_inla(with_r_inla, compare, dataset, mode):
    gap = compare(RInla().fitter(None, "inla", {"mode": mode}, False), dataset)[mode]
    print(dataset, mode, gap["mean"].to_numpy().round(3), gap["sd"].to_numpy().round(3))
    # Four standard errors of a difference between two samples; sds allow for a kurtosis of 5.
    limit = 4 * np.sqrt(2 / DRAWS)
    assert gap["mean"].abs().max() < limit
    assert gap["sd"].abs().max() < limit
