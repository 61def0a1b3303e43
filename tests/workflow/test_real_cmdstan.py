"""Whole runs on a real CmdStan, where there is one."""

import math
import os

import pytest

from sbcflow._engines.cmdstan import CmdStan

pytestmark = pytest.mark.slow

FILES = {
    "parts_sim.stan": """
        generated quantities {
          complex w = to_complex(std_normal_rng(), normal_rng(5, 1));
          array[2] tuple(real, vector[2]) p;
          tuple(int, complex_vector[2], array[0] real) seen;
          seen.1 = 3;
          for (i in 1:2) {
            p[i] = (exponential_rng(i), to_vector(normal_rng([10 * i, -i], 1)));
            seen.2[i] = w + to_complex(normal_rng(p[i].2[1], 1), normal_rng(p[i].1, 1));
          }
        }
    """,
    "parts.stan": """
        data { tuple(int, complex_vector[2], array[0] real) seen; }
        parameters { complex w; array[2] tuple(real<lower=0>, vector[2]) p; }
        model {
          get_real(w) ~ std_normal();
          get_imag(w) ~ normal(2 + seen.1, 1);
          for (i in 1:2) {
            p[i].1 ~ exponential(i);
            p[i].2 ~ normal([10 * i, -i], 1);
            get_real(seen.2[i] - w) ~ normal(p[i].2[1], 1);
            get_imag(seen.2[i] - w) ~ normal(p[i].1, 1);
          }
        }
    """,
    "my lib/sum.stan": """
        real twice(real x);
        real part(array[] real y, int first, int last, real mu) {
          return normal_lpdf(y | twice(mu), 1);
        }
    """,
    "my lib/twice.h": """
        #include <ostream>
        namespace summed_model_namespace {
        template <typename T> T twice(const T& x, std::ostream*) { return 2 * x; }
        }
    """,
    "summed.stan": """
        functions {
        #include sum.stan
        }
        data { array[4] real y; }
        parameters { real mu; }
        model { mu ~ std_normal(); target += reduce_sum_static(part, y, 1, mu); }
    """,
    "angles.stan": """
        data { real y[4]; }
        parameters { real<lower=-pi(), upper=pi()> mu; real<lower=0, upper=0.5> s; }
        model { mu ~ von_mises(-2, 2); s ~ gamma(2, 1); y ~ normal(mu, s); }
    """,
    "s.py": """
        def simulate(rng, data):
            mu = rng.normal()
            return {"mu": mu, "y": rng.normal(2 * mu, 1, 4)}

        def shifted(rng, data):
            return simulate(rng, data) | {"mu": rng.normal(1)}
    """,
}
SUMMED = {
    "model": "summed.stan",
    "simulator": "s.py:simulate",
    "compile": {
        "include_paths": ["my lib"],
        "user_header": "my lib/twice.h",
        "stanc_options": {"O1": True},
    },
    "options": {"threads_per_chain": 2, "inits": {"mu": 0}},
}


@pytest.fixture(scope="module")
def finished(need, shared_project):
    need("cmdstan", CmdStan().problem())
    for name, text in FILES.items():
        shared_project.write(name, text)
    parts = {"model": "parts.stan", "simulator": "parts_sim.stan", "options": {"chains": 2}}
    experiments = {"parts": parts | {"resources": {"threads": 2}}, "summed": SUMMED}
    wrong = {"simulator": "s.py:shifted", "fit": False}
    experiments["summed_wrongly"] = SUMMED | wrong
    angles = {"model": "angles.stan", "data": {"y": [-2.1, -1.7, -2.4, -1.9]}, "replications": 30}
    experiments |= {truths: angles | {"truths": truths} for truths in ("prior", "posterior")}
    shared_project.configure(experiments, replications=60, engines={"stan": "cmdstan"})
    home = os.environ.get("CMDSTAN")
    relative = {"CMDSTAN": os.path.relpath(home, shared_project.folder)} if home else {}
    shared_project.run(cores=2, env=os.environ | relative | {"STAN_NUM_THREADS": "7"})
    assert [shared_project.experiment(name).verdict for name in ("parts", "summed")] == ["pass"] * 2
    return shared_project


def test_complex_numbers_and_tuples_are_data_and_parameters(finished):
    experiment = finished.experiment("parts")
    means = experiment.ranks.groupby("quantity")[["truth", "mean"]].mean()
    assert len(means) == 8
    for name, value in {"w.imag": 5, "p:2[2,1]": 20, "p:2[1,2]": -1, "p:1[2]": 0.5}.items():
        assert means.loc[name].tolist() == pytest.approx([value] * 2, abs=0.4)
    assert experiment.summary.set_index("quantity").replications["lp__"] == 60
    assert not [warning for warning in experiment.warnings if "produce" in warning]


def test_the_agreement_check_covers_each_part_and_finds_a_wrong_prior(finished):
    rows = finished.experiment("parts").provenance["agreement"]["rows"].values()
    assert {row["variable"] for row in rows} == {"w.real", "w.imag", "p:1", "p:2"}
    assert "agree over 240 simulations" in finished.experiment("parts").explanation
    assert "disagree about mu" in finished.experiment("summed_wrongly").explanation


@pytest.mark.parametrize("truths", ["prior", "posterior"])
def test_a_simulator_is_derived_from_old_syntax(finished, truths):
    experiment = finished.experiment(truths)
    assert (experiment.verdict, experiment.provenance["simulator"]) == ("pass", "derived")
    assert experiment.checks.quantity.str.startswith("agreement__").any()
    assert experiment.ranks.query("quantity == 'mu'").truth.abs().max() <= math.pi


def test_includes_a_header_and_threads(finished):
    assert "num_threads = 2" in finished.sbcflow("replay", "results/summed", 0)
