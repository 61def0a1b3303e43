"""Verdicts and advice on what users really bring. One run holds every experiment."""

import importlib.util

import pytest
from project import QUICK

pytestmark = pytest.mark.slow

PYTHON = """
    import numpy as np
    import sbcflow

    def masked(rng, data):
        mu = rng.normal()
        return {"mu": mu, "y": np.ma.masked_array(rng.normal(mu, 1, 10), np.arange(10) >= 3)}

    def fit_masked(data, draws, rng, count_all):
        precision = 1 + (data["y"].size if count_all else data["y"].count())
        return {"mu": rng.normal(data["y"].sum() / precision, precision**-0.5, draws)}

    def walkers(data, draws, rng, rho=0.99, count=10):
        from scipy.signal import lfilter
        noise = rng.normal(size=(-(-draws // count), count))
        noise[1:] *= (1 - rho**2) ** 0.5
        chain = lfilter([1], [1, -rho], noise, axis=0)
        return {"mu": data["y"] / 2 + 0.5**0.5 * chain.ravel()}

    def by_get(data, draws, rng):
        return exact({"y": data.get("y", 0) + data.get("mu", 0)}, draws, rng)

    def with_statistics(data, draws, rng):
        mu = exact(data, (2, draws), rng)["mu"]
        density = -((mu - data["y"] / 2) ** 2)
        return sbcflow.Chains({"mu": mu}, diverging=mu > 1, log_density=density)

    def outage(data, draws, rng):
        if data["y"] > 0.5:
            raise MemoryError
        return exact(data, draws, rng)

    def own_seed(data, draws, rng):
        return exact(data, draws, np.random.default_rng(0))

    def scalar(rng, data):
        b = rng.normal()
        return {"b": b, "y": rng.normal(b, 1, 3)}
"""
STAN = {
    "bound_sim": """generated quantities {
        real m = normal_rng(1, 1); real score = normal_rng(m, 1); }""",
    "bound": """data { real<lower=0> score; } parameters { real m; }
        model { m ~ normal(1, 1); score ~ normal(m, 1); }""",
    "throws": """data { real score; } parameters { real m; }
        model { m ~ normal(1, 1); score ~ normal(m, 1); }
        generated quantities { int count = poisson_rng(m); } // generated quantities {""",
    "modes_sim": """generated quantities {
        real root = normal_rng(0, 1.2); real y = student_t_rng(4, square(root), 0.1); }""",
    "modes": """data { real y; } parameters { real root; }
        model { root ~ normal(0, 1.2); y ~ student_t(4, square(root), 0.1); }""",
    "one": """data { vector[3] y; int K; vector[K] absent; vector[1] unboxed; int boxed; real on; }
        parameters { vector[1] b; } model { b ~ normal(0, 1); y ~ normal(b[1] * on, 1); }""",
}


def python(fit, **own):
    return QUICK | {"algorithm": f"s.py:{fit}", "replications": 100} | own


def stan(model, simulator, **own):
    return {"model": f"{model}.stan", "simulator": simulator, "checks": {"data": False}} | own


EXPERIMENTS = {
    "mask_used": python("fit_masked", simulator="s.py:masked", options={"count_all": False}),
    "mask_ignored": python("fit_masked", simulator="s.py:masked", options={"count_all": True}),
    "interleaved": python("walkers", thin="auto", replications=300),
    "interleaved_unthinned": python("walkers", replications=300),
    "short": python("walkers", thin="auto", max_thin=2, options={"count": 1}, replications=300),
    "by_get": python("by_get"),
    "statistics": python("with_statistics"),
    "few_draws": python("exact", draws=31),
    "few_ranks": python("exact", replications=7),
    "outage": python("outage"),
    "outage_allowed": python("outage", max_unfitted=0.9),
    "own_seed": python("own_seed", replications=10),
    "bound": stan("bound", "bound_sim.stan"),
    "throws": stan("throws", "bound_sim.stan"),
    "modes": stan("modes", "modes_sim.stan", replications=200),
    "lenient": stan("one", "s.py:scalar", data=["r.json", "total.csv"]),
}


@pytest.fixture(scope="module")
def finished(shared_project):
    shared_project.sampler("s.py", PYTHON)
    for name, text in STAN.items():
        shared_project.write(f"{name}.stan", text)
    shared_project.write(
        "r.json", '{"K": [0], "unboxed": 0.5, "boxed": [3], "on": true, "y": ["NA"]}'
    )
    shared_project.write("total.csv", "site,n,age\nnorth,10,NA\nsouth,20,3\nTotal,30,\n")
    shared_project.configure(EXPERIMENTS, replications=60)
    shared_project.output = shared_project.run("--strict", cores=2, status=3)
    return shared_project


def diagnosis(finished, name):
    return finished.experiment(name).summary.diagnosis[0]


@pytest.mark.parametrize("name", ["mask_used", "by_get", "few_draws"])
def test_an_exact_sampler_passes_without_a_warning(finished, name):
    assert (finished.experiment(name).verdict, finished.experiment(name).warnings) == ("pass", [])


def test_a_fit_does_not_see_masked_values(finished):
    assert finished.experiment("mask_ignored").summary["shape"][0] == "too_narrow"


def test_interleaved_chains_are_noticed(finished):
    assert finished.experiment("interleaved").verdict == "pass"
    assert "Thin them" in diagnosis(finished, "interleaved_unthinned")


def test_a_functions_divergences_and_log_density_are_recorded(finished):
    experiment = finished.experiment("statistics")
    assert experiment.verdict == "pass"
    assert "had divergent transitions" in experiment.warnings[0]
    assert experiment.checks.query("quantity == 'lp__'")["mean"].mean() == pytest.approx(
        -0.5, abs=0.05
    )


def test_a_pass_that_leaves_too_much_out_is_inconclusive(finished):
    verdicts = [
        finished.experiment(n).verdict for n in ("few_ranks", "outage", "outage_allowed", "bound")
    ]
    assert verdicts == ["inconclusive", "inconclusive", "pass", "inconclusive"]
    output = " ".join(finished.output.split())
    assert "few_ranks: Inconclusive: 7 ranks" in output
    assert "outage: Inconclusive: MemoryError" in output
    assert "bound: Inconclusive: the simulated 'score' breaks the constraint" in output
    assert "CmdStan" not in output
    assert "3 are inconclusive" in (finished.results / "report.html").read_text()


def test_an_error_in_generated_quantities_is_named_and_loses_no_parameter(finished):
    experiment = finished.experiment("throws")
    assert (experiment.verdict, experiment.summary.replications[0]) == ("pass", 60)
    assert "poisson_rng: Rate parameter" in " ".join(experiment.warnings)


def test_advice_fits_how_the_draws_were_made(finished):
    assert "use several chains" in diagnosis(finished, "modes")
    assert "Thin" not in diagnosis(finished, "modes")
    assert "Raise `max_thin`" in diagnosis(finished, "short")
    assert "whatever its seed" in finished.experiment("own_seed").warnings[0]


def test_data_are_taken_as_the_model_declares_them(finished):
    experiment = finished.experiment("lenient")
    assert experiment.verdict == "pass"
    assert "total.csv, line 4: the last row, Total, is the sum" in experiment.warnings[0]


def test_strict_counts_inconclusive_as_a_failure_and_check_takes_chains(finished):
    arguments = ("check", "modes.stan", "--simulator", "modes_sim.stan", "--out", "c", "--cores", 1)
    assert "inconclusive" in finished.sbcflow(
        *arguments, "-n", 3, "--chains", 3, "--strict", status=3
    )
    assert '"chains": 3' in (finished.folder / "c" / "modes" / "run.json").read_text()


def test_a_right_emcee_sampler_passes_and_a_wrong_one_fails(need, project):
    need("emcee", None if importlib.util.find_spec("emcee") else "emcee is not installed")
    project.write(
        "s.py",
        """
        import emcee

        def simulate(rng, data):
            mu = rng.normal(size=2)
            return {"mu": mu, "y": rng.normal(mu)}

        def fit(data, draws, rng, flat, sd=1):
            y = data["y"]
            density = lambda m: -0.5 * (m**2 + ((y - m) / sd) ** 2).sum(axis=1)
            sampler = emcee.EnsembleSampler(50, 2, density, vectorize=True)
            sampler.run_mcmc(rng.normal(y / 2, 0.5**0.5, (50, 2)), 30 - (-draws // 50))
            return {"mu": sampler.get_chain(flat=flat, discard=30)}
        """,
    )
    options = {
        "flat": {"flat": True},
        "walkers": {"flat": False},
        "wrong": {"flat": True, "sd": 0.5},
    }
    experiments = {name: QUICK | {"thin": "auto", "options": own} for name, own in options.items()}
    project.configure(experiments, replications=50)
    project.run(cores=2)
    flat, walkers, wrong = map(project.experiment, options)
    assert (flat.verdict, walkers.verdict, wrong.verdict) == ("pass", "pass", "fail")
    assert flat.fits.thin.median() == pytest.approx(walkers.fits.thin.median(), rel=0.2)
