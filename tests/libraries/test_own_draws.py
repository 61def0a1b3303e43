"""A library draws values and computes their density with separate code."""

import pytest

from sbcflow._engines.registry import ENGINES

pytestmark = pytest.mark.slow

PYMC = """
import numpy as np, pymc as pm, pytensor.tensor as pt
from pymc.logprob.transforms import Transform

class Log(Transform):
    name = "log"
    def forward(self, value, *inputs): return pt.log(value)
    def backward(self, value, *inputs): return pt.exp(value)
    def log_jac_det(self, value, *inputs): return {jacobian} * value

def make(y=(0, 0, 0)):
    with pm.Model() as model:
        rate = {prior}
        pm.Poisson("y", rate, observed=np.asarray(y))
    return model
"""
TRANSFORMED = 'pm.Gamma("rate", alpha=2, beta=1, shape=3, default_transform=Log())'
NUMPYRO = """
import jax, numpyro, numpyro.distributions as dist

class Bell(dist.Distribution):
    support = dist.constraints.real
    def sample(self, key, sample_shape=()): return 0.5 * jax.random.normal(key, sample_shape)
    def log_prob(self, value): return -value**2 / 2

def make(y=None):
    numpyro.sample("y", dist.Normal(numpyro.sample("mu", Bell()), 1), obs=y)
"""


@pytest.fixture
def check(need, project):
    def run(library, text, *flags):
        need(library, ENGINES[library].problem())
        project.write("m.py", text)
        project.write("d.json", '{"y": [1, 0, 3]}' if library == "pymc" else '{"y": 0.3}')
        project.sbcflow("check", "m.py:make", "-n", 20, "--cores", 1, *flags)
        return project.experiment("m")

    return run


def test_a_wrong_jacobian_fails_under_posterior_sbc_and_is_named(check):
    result = check("pymc", PYMC.format(jacobian=3, prior=TRANSFORMED), "--data", "d.json")
    assert (result.verdict, result.cause, result.provenance["truths"]) == (
        "fail",
        "model",
        "posterior",
    )
    assert "your own transform of rate, Log" in result.explanation


def test_a_right_transform_passes_without_fits(check):
    result = check("pymc", PYMC.format(jacobian=1, prior=TRANSFORMED), "--no-fit")
    assert result.verdict == "pass" and result.fits.empty


def test_a_vague_prior_does_not_fail_posterior_sbc(check):
    prior = 'pm.Gamma("rate", alpha=0.005, beta=0.005)'
    result = check("pymc", PYMC.format(jacobian=1, prior=prior), "--data", "d.json", "--stop-early")
    assert result.verdict == "pass" and any("extreme" in each for each in result.warnings)


def test_a_vague_prior_does_not_excuse_another_variable(check):
    prior = f'{TRANSFORMED}; pm.Gamma("unrelated", alpha=0.02, beta=0.02)'
    result = check("pymc", PYMC.format(jacobian=3, prior=prior), "--no-fit")
    assert result.verdict == "fail" and "your own transform of rate, Log" in result.explanation


@pytest.mark.parametrize("flags", [("--no-fit",), ("--data", "d.json", "--stop-early")])
def test_draws_that_differ_from_their_density_fail_by_name(check, flags):
    result = check("numpyro", NUMPYRO, *flags)
    assert result.verdict == "fail" and "rounding" not in result.explanation
    assert "draws of mu are narrower than" in result.explanation
    assert "the distribution of mu, Bell" in result.explanation
