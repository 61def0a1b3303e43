"""With default settings, bugs that leave each parameter's ranks uniform still fail."""

import pytest

SAMPLERS = """
    import numpy as np

    def simulate(rng, data):
        mu = rng.normal()
        return {"mu": mu, "y": rng.normal(mu, 1, 10)}

    def fit(data, draws, rng, used=10):
        y = data["y"][:used] if used else np.empty(0)
        return {"mu": rng.normal(y.sum() / (len(y) + 1), (len(y) + 1) ** -0.5, draws)}

    def simulate_latent(rng, data):
        values = simulate(rng, data)
        return values | {"copy_of_mu": values["mu"]}

    def simulate_pair(rng, data):
        y = rng.normal(size=2)
        return {"y": y, "theta": rng.multivariate_normal(y, [[1, 0.8], [0.8, 1]])}

    def fit_pair(data, draws, rng, rho=0.8):
        return {"theta": rng.multivariate_normal(data["y"], [[1, rho], [rho, 1]], draws)}
"""
MEAN = {"simulator": "s.py:simulate", "algorithm": "s.py:fit"}
PAIR = {"simulator": "s.py:simulate_pair", "algorithm": "s.py:fit_pair"}
EXPERIMENTS = {
    "right": MEAN,
    "latent": MEAN | {"simulator": "s.py:simulate_latent"},
    "right_pair": PAIR,
    "prior": MEAN | {"options": {"used": 0}},
    "half": MEAN | {"options": {"used": 5}},
    "uncorrelated": PAIR | {"options": {"rho": 0}},
    "stan_prior": {"simulator": "s.py:simulate", "model": "prior.stan"},
}


@pytest.fixture(scope="module")
def finished(shared_project):
    shared_project.write("s.py", SAMPLERS)
    prior = "data { vector[10] y; } parameters { real mu; } model { mu ~ std_normal(); }"
    shared_project.write("prior.stan", prior)
    shared_project.configure(EXPERIMENTS, replications=500)
    shared_project.run("--strict", status=3)
    return shared_project


@pytest.mark.parametrize("name", ["right", "latent", "right_pair"])
def test_right_posteriors_pass(finished, name):
    assert finished.experiment(name).verdict == "pass"
    assert "check" in set(finished.experiment(name).summary.kind)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("prior", "data__(mu)"),
        ("stan_prior", "data__(mu)"),
        ("half", "data__(mu)"),
        ("uncorrelated", "dependence__"),
    ],
)
def test_a_check_fails_where_the_parameters_histograms_pass(finished, name, check):
    summary = finished.experiment(name).summary.set_index("quantity")
    assert finished.experiment(name).verdict == summary.verdict[check] == "fail"
    own = summary[summary.kind == "quantity"]
    assert own[["p_gamma", "p_location", "p_spread", "p_ends"]].min(axis=None) > 0.001
    assert set(own["shape"]) <= {"uniform", "too_close_to_prior", "depends_on_data"}


def test_contraction_is_measured_and_its_absence_is_a_warning(finished):
    assert finished.experiment("right").summary.contraction[0] == pytest.approx(10 / 11, abs=0.02)
    assert finished.experiment("right").warnings == []
    assert any("no narrower than" in warning for warning in finished.experiment("prior").warnings)
