import os
from pathlib import Path

import numpy as np
import pytest
import yaml

from sbcflow._engines.spatial import r_installation
from sbcflow._engines.spatial.design import complete_design, load_design

MODEL = Path(__file__).parents[2] / "models" / "spatial"


@pytest.fixture(scope="session")
def paper_priors():
    return yaml.safe_load((MODEL / "priors.yaml").read_text())


@pytest.fixture(scope="session")
def script_priors():
    """What the authors' script really fitted with, as an override."""
    return {
        "beta0": {"mean": 0, "precision": 0.001},
        "range": {"below": 0.3},
        "tau": {"precision_shape": 1, "precision_rate": 0.05},
    }


@pytest.fixture(scope="session")
def synthetic(paper_priors):
    return load_design("synthetic") | paper_priors


@pytest.fixture(scope="session")
def tiny(paper_priors):
    """Eight clusters of six households of four, and two regions, on a mesh of 25 vertices."""
    rng = np.random.default_rng(0)
    cells = np.array([5 * row + column for row in range(4) for column in range(4)])[:, None]
    survey = {
        "cluster_xy": rng.uniform(0.1, 1.9, (8, 2)),
        "household_cluster": np.repeat(np.arange(8), 6),
        "household_size": np.full(48, 4),
        "region_xy": np.vstack([rng.uniform(0.1, 0.7, (5, 2)), rng.uniform(1.2, 1.9, (3, 2))]),
        "region_index": np.repeat([0, 1], [5, 3]),
        "mesh_xy": np.indices((5, 5)).reshape(2, -1).T / 2,
        "mesh_triangles": np.vstack([cells + np.array([0, 1, 6]), cells + np.array([0, 5, 6])]),
    }
    return complete_design(survey, "tiny", "tiny") | paper_priors


@pytest.fixture(scope="session")
def tiny_data(tiny):
    """With counts that differ between clusters and within them."""
    rng = np.random.default_rng(0)
    logits = 0.8 * tiny["cluster_xy"][tiny["household_cluster"], 0] + rng.normal(-2.5, 0.7, 48)
    return tiny | {"y": rng.binomial(4, 1 / (1 + np.exp(-logits)))}


@pytest.fixture(scope="session")
def kenya_folder(need):
    folder = Path(os.environ.get("SBCFLOW_REFERENCE", "")) / "kenya"
    need("reference", not folder.is_dir() and "SBCFLOW_REFERENCE names no folder with kenya/")
    return folder


@pytest.fixture(scope="session")
def kenya(kenya_folder, paper_priors):
    return load_design(str(kenya_folder / "design")) | paper_priors


@pytest.fixture(scope="session")
def with_r(need):
    need("r", r_installation.r_problem())


@pytest.fixture(scope="session")
def with_r_inla(need):
    need("r-inla", r_installation.problem())
