"""Right programs with awkward types pass, in a folder with an awkward name."""

import pytest
from project import Project

FILES = {
    "shapes_sim.stan": """
        generated quantities {
          matrix[2, 3] B;
          for (i in 1:2) for (j in 1:3) B[i, j] = normal_rng(10 * i + j, 1);
          array[2, 3] real Y;
          for (i in 1:2) Y[i] = normal_rng(B[i], 1);
          simplex[3] p = dirichlet_rng([1, 2, 3]');
          array[3] int counts = multinomial_rng(p, 8);
          int z = categorical_rng(p);
          real one = 1;
          real never = not_a_number();
          vector[2] u = to_vector(normal_rng([0, 0], 1));
          u = u / sqrt(dot_self(u));
        }
    """,
    "shapes.stan": """
        data { array[3] int counts; matrix[2, 3] Y; }
        parameters { simplex[3] p; array[2] vector[3] B; }
        model {
          #include parts/prior.stan
          counts ~ multinomial(p);
          for (i in 1:2) Y[i]' ~ normal(B[i], 1);
        }
        generated quantities {
          real never = not_a_number();
          int z = categorical_rng(p);
          real one = sum(p);
        }
    """,
    "parts/prior.stan": """
        p ~ dirichlet([1, 2, 3]');
        for (i in 1:2) for (j in 1:3) B[i, j] ~ normal(10 * i + j, 1);
    """,
    "direction.stan": "parameters { unit_vector[2] u; real<lower=0, upper=1> extra; }",
    "unit.stan": "parameters { unit_vector[2] u; }",
    "sized_sim.stan": """
        transformed data { int size_ = poisson_rng(1.5); }
        generated quantities {
          int K = size_;
          real mu = normal_rng(0, 1);
          array[size_] real theta;
          array[size_] real y;
          for (k in 1:size_) { theta[k] = normal_rng(mu, 1); y[k] = normal_rng(theta[k], 1); }
        }
    """,
    "sized.stan": """
        data { int K; vector[K] y; }
        parameters { real mu; vector[K] theta; }
        model { mu ~ std_normal(); theta ~ normal(mu, 1); y ~ normal(theta, 1); }
    """,
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("stan") / 'l\'été "à" {b} $(touch x)')
    for name, text in FILES.items():
        path = project.write(name, text)
        path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    shapes = {"simulator": "shapes_sim.stan", "model": "shapes.stan", "options": {"chains": 2}}
    experiments = {
        "it's é; $(touch x)": shapes | {"options": {"chains": 2, "iter_sampling": 200}},
        "chosen": shapes | {"quantities": ["B[2, 3]", "p"], "replications": 5},
        "sized": {"simulator": "sized_sim.stan", "model": "sized.stan"},
        "extra": shapes | {"model": "direction.stan", "replications": 5},
        "unit": shapes | {"model": "unit.stan", "replications": 20},
    }
    project.configure(experiments, replications=200, draws=31)
    project.run()
    assert not list(project.folder.rglob("x"))
    assert "fail" not in {project.experiment(name).verdict for name in experiments}
    return {name.split()[0]: project.experiment(name) for name in experiments}


def test_values_are_matched_by_name_and_index(results):
    ranks = results["it's"].ranks
    means = ranks.groupby("quantity")[["truth", "mean"]].mean()
    for i, j in [(1, 1), (1, 3), (2, 1), (2, 3)]:
        assert means.loc[f"B[{i},{j}]"].tolist() == pytest.approx([10 * i + j] * 2, abs=0.3)
    assert means.loc["p[3]"].tolist() == pytest.approx([0.5, 0.5], abs=0.05)


def test_discrete_quantities_and_the_log_density_pass(results):
    summary = results["it's"].summary.set_index("quantity")
    assert summary.verdict[["z", "lp__"]].tolist() == ["pass", "pass"]
    assert summary.replications[["z", "lp__"]].tolist() == [200, 200]


def test_constant_and_nan_quantities_are_reported_and_not_judged(results):
    summary = results["it's"].summary.set_index("quantity")
    assert summary.verdict[["one", "never"]].tolist() == ["untested", "untested"]
    assert "constant" in summary.diagnosis["one"]
    assert "NaN" in summary.diagnosis["never"]


def test_quantities_may_be_variables_or_elements(results):
    assert set(results["chosen"].ranks.quantity) == {"B[2,3]", "p[1]", "p[2]", "p[3]"}


def test_sizes_may_be_simulated_and_zero(results):
    counts = results["sized"].summary.set_index("quantity").replications
    assert (results["sized"].fits.status == "ok").all()
    assert 200 == counts["mu"] == counts["lp__"] > counts["theta[1]"] > counts["theta[3]"] > 0


def test_a_parameter_that_the_simulator_lacks_is_a_warning(results):
    assert any("does not produce extra" in warning for warning in results["extra"].warnings)
    assert "lp__" not in set(results["extra"].checks.quantity)


def test_a_log_density_that_the_draws_do_not_determine_is_not_judged(results):
    assert results["unit"].summary.set_index("quantity").verdict["lp__"] == "untested"
