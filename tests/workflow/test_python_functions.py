"""Python as people write it: helpers elsewhere, files beside the code, single precision."""

import pytest

FILES = {
    "a/s.py": """
        import sys
        from pathlib import Path
        import numpy as np
        sys.path.insert(0, str(Path(__file__).parents[1] / "lib"))
        import hidden

        def simulate(rng, data):
            mu = rng.normal()
            return {"mu": mu, "theta": rng.normal(mu), "y": rng.normal(mu)}

        def fit(data, draws, rng, seed):
            assert (Path("here").read_text(), seed, list(data)) == ("a", 3, [])
            return {"mu": rng.normal(size=draws)}

        def single(rng, data):
            p = rng.dirichlet([1, 1, 1])
            y = rng.multinomial(5, p)
            return {"p": p.astype(np.float32), "y": y, "tenths": sum([0.1] * 10) * y[0]}
    """,
    "a/here": "a",
    "b/here": "b",
    "b/d.py": "def double(params, data): return 2 * params['mu'] + int(open('here').read(), 16)",
    "lib/hidden.py": "",
    "m.stan": """
        data { array[3] int y; }
        parameters { simplex[3] p; }
        model { y ~ multinomial(p); }
        generated quantities { real tenths = y[1]; }
    """,
}


@pytest.fixture(scope="module")
def finished(shared_project):
    for name, text in FILES.items():
        shared_project.write(name, text)
    blind = {"simulator": "a/s.py:simulate", "algorithm": "a/s.py:fit", "options": {"seed": 3}}
    single = {"simulator": "a/s.py:single", "model": "m.stan", "depends_on": ["lib/hidden.py"]}
    experiments = {"blind": blind | {"derived": {"d": "b/d.py:double"}}, "single": single}
    shared_project.configure(experiments, replications=100, draws=31)
    shared_project.run()
    return shared_project


def test_a_fit_that_asks_for_nothing_gets_no_simulated_value_and_fails(finished):
    blind = finished.experiment("blind")
    assert set(blind.fits.status) == {"ok"}
    assert blind.verdict == "fail"
    assert any("none of the simulated data (theta, y)" in warning for warning in blind.warnings)


def test_each_function_runs_in_its_own_folder(finished):
    truth = finished.experiment("blind").ranks.pivot(index="replication", columns="quantity").truth
    assert (truth.d - 2 * truth.mu).tolist() == pytest.approx([0xB] * 100)


def test_provenance_lists_a_module_that_no_import_shows(finished):
    assert "../../lib/hidden.py" in finished.experiment("blind").provenance["inputs"]


def test_rounding_fails_no_check(finished):
    summary = finished.experiment("single").summary.set_index("quantity")
    assert finished.experiment("single").verdict == "pass"
    assert summary.verdict["tenths"] == "untested"
    assert summary.unranked["lp__"] > 0
