"""The libraries' approximations, a user's sampler, and the checks that use all draws."""

import numpy as np
import pytest
from project import REPO

import sbcflow
from sbcflow._engines.registry import ENGINES

pytestmark = pytest.mark.slow

# Two means that are seen only through their sum, so that they correlate at -0.8 in the posterior.
MODELS = {
    "pymc": """
import numpy as np, pymc as pm

def model():
    with pm.Model(coords={"site": ["north", "south"]}) as made:
        z = pm.Normal("z", [1, -1], 1, dims="site")
        pm.Normal("y", z.sum(), 1, observed=np.zeros(4))
    return made
""",
    "numpyro": """
import numpyro, numpyro.distributions as dist
from numpyro.infer.autoguide import AutoMultivariateNormal

def model(y=None):
    a, b = numpyro.sample("a", dist.Normal(1, 1)), numpyro.sample("b", dist.Normal(-1, 1))
    numpyro.sample("y", dist.Normal(a + b, 1).expand([4]), obs=y)

def exact(y=None):
    a = numpyro.sample("a", dist.Normal(1 + y.sum() / 9, (5 / 9) ** 0.5))
    numpyro.sample("b", dist.Normal(-1 + (y.sum() - 4 * (a - 1)) / 5, 5**-0.5))

def partial(y=None):
    numpyro.sample("a", dist.Normal(0, 1))
""",
}


@pytest.fixture
def check(need, project):
    def run(library, **settings):
        need(library, ENGINES[library].problem())
        project.write("m.py", MODELS[library])
        with project.entered():
            return sbcflow.check("m.py:model", replications=20, truths="prior", cores=1, **settings)

    return run


def sds(result):
    return result.ranks.sd.mean()


@pytest.mark.parametrize("library", MODELS)
def test_nuts_and_a_users_sampler_get_both_checks(check, project, library):
    results = check(library, algorithm="nuts", sampler=f"{REPO}/benchmarks/planted/samplers.py:hmc")
    for result in results.values():
        assert result.verdict == "pass" and result.warnings == []
        assert result.sampler_checks.fits.tolist() == [20, 20]
        assert sds(result) == pytest.approx((5 / 9) ** 0.5, rel=0.05)
    if library == "pymc":
        assert result.summary.quantity[:2].tolist() == ["z[1]", "z[2]"]
        assert result.plot("z[south]").axes[0].get_title("left") == "z[south]"
        assert '"z[north]"' in (project.results / "report.html").read_text()


def test_pymcs_advi_has_the_known_sds_and_starts_afresh_each_time(check):
    options = {"optimizer": "adam", "learning_rate": 0.005, "iter": 2500}
    results = check("pymc", algorithm=["advi", "advi_fullrank"], options=options)
    assert sds(results["advi"]) == pytest.approx(5**-0.5, rel=0.1)
    assert sds(results["advi_fullrank"]) == pytest.approx((5 / 9) ** 0.5, rel=0.1)
    assert (results["advi"].verdict, results["advi"].cause) == ("fail", "sampler")
    apart = check("pymc", algorithm="advi", options=options, batch_size=7, out="other")
    np.testing.assert_array_equal(apart.ranks["mean"], results["advi"].ranks["mean"])


def test_numpyros_automatic_guides_have_the_known_sds(check):
    results = check("numpyro", algorithm=["advi", "advi_fullrank", "laplace"])
    assert [each.verdict for each in results.values()] == ["fail", "pass", "pass"]
    expected = [5**-0.5, (5 / 9) ** 0.5, (5 / 9) ** 0.5]
    assert list(map(sds, results.values())) == pytest.approx(expected, rel=0.05)
    assert all("log_ratio__" in set(each.checks.quantity) for each in results.values())


def test_a_users_guide_sees_the_simulated_data(check):
    assert check("numpyro", guide="m.py:exact", options={"iter": 1}).verdict == "pass"
    assert check("numpyro", guide="m.py:AutoMultivariateNormal").verdict == "pass"
    with pytest.raises(sbcflow.InputError, match="does not sample b"):
        check("numpyro", guide="m.py:partial")
    with pytest.raises(sbcflow.InputError, match="Set those in the guide"):
        check("numpyro", guide="m.py:exact", options={"inits": {"a": 1}})


def test_a_refusal_suggests_only_what_the_engine_has(check):
    with pytest.raises(sbcflow.InputError, match="Your own fit") as refusal:
        check("pymc", algorithm="pathfindr")
    assert "pathfinder" not in str(refusal.value)
