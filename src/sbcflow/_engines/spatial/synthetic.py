"""An invented survey with the size and shape of the Kenyan one. No real location is in it."""

import numpy as np

from sbcflow._types import Array

SEED = 2003
# The real survey's tallies: clusters with 4 to 11 households, households with 1 to 7 people.
CLUSTERS_BY_HOUSEHOLDS = (34, 52, 56, 69, 71, 68, 32, 18)
HOUSEHOLDS_BY_SIZE = (1196, 1103, 374, 143, 75, 15, 7)
LOW, HIGH = np.array([34.1, -4.7]), np.array([41.9, 4.2])
# Centre, spread and number of clusters of each populous area; the rest are scattered.
SETTLED = (((34.9, 0.1), 0.5, 160), ((37.1, -0.8), 0.5, 150), ((39.6, -3.8), 0.35, 45))
# Centre and diameter of each region, a disc.
REGIONS = (
    ((36.0, 0.8), 1.7),
    ((35.3, -0.7), 0.6),
    ((34.7, 0.8), 0.7),
    ((34.4, 0.2), 0.4),
    ((37.2, -0.9), 1.1),
)
POINTS_PER_REGION = 100


def synthetic_survey() -> dict[str, Array]:
    rng = np.random.default_rng(SEED)
    households = rng.permutation(np.repeat(np.arange(4, 12), CLUSTERS_BY_HOUSEHOLDS))
    settled = np.vstack([rng.normal(centre, sd, (count, 2)) for centre, sd, count in SETTLED])
    scattered = rng.uniform(LOW, HIGH, (len(households) - len(settled), 2))
    # Reflected at the borders, where clipping would line clusters up.
    clusters = HIGH - np.abs(HIGH - LOW - np.abs(np.vstack([settled, scattered]) - LOW))

    # A sunflower spiral covers a disc evenly.
    turns = np.arange(POINTS_PER_REGION) + 0.5
    angles = np.pi * (3 - np.sqrt(5)) * turns
    disc = np.sqrt(turns / POINTS_PER_REGION) * np.array([np.cos(angles), np.sin(angles)])
    return {
        "cluster_xy": clusters,
        "household_cluster": np.repeat(np.arange(len(households)), households),
        "household_size": rng.permutation(np.repeat(np.arange(1, 8), HOUSEHOLDS_BY_SIZE)),
        "region_xy": np.vstack([np.add(centre, across / 2 * disc.T) for centre, across in REGIONS]),
        "region_index": np.repeat(np.arange(len(REGIONS)), POINTS_PER_REGION),
    }
