import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._engines.spatial.priors import GammaPrecision, Normal, check_priors, read_priors
from sbcflow._engines.spatial.tails import draw_between, inverse_tail, tail
from sbcflow._errors import InputError


@given(st.floats(0.01, 100), st.floats(0.001, 0.999))
def test_pc_priors_have_the_stated_tail(paper_priors, limit, probability):
    priors = read_priors(
        paper_priors,
        {
            "range": {"below": limit, "probability": probability},
            "sigma": {"above": limit, "probability": probability},
        },
    )
    assert stats.invgamma(1, scale=priors.range.rate).cdf(limit) == pytest.approx(probability)
    assert stats.expon(scale=1 / priors.sigma.rate).sf(limit) == pytest.approx(probability)
    for prior in (priors.range, priors.sigma):
        assert tail(prior, limit) == pytest.approx(probability)
        assert inverse_tail(prior, probability) == pytest.approx(limit)


def test_gamma_prior_is_on_the_precision():
    low, high = np.zeros(5000), np.full(5000, np.inf)
    tau = draw_between(GammaPrecision(2, 0.05), low, high, np.random.default_rng(1))
    assert stats.kstest(tau**-2, stats.gamma(2, scale=20).cdf).pvalue > 0.001


def test_override_changes_only_what_it_names(paper_priors, script_priors):
    stated, fitted = read_priors(paper_priors), read_priors(paper_priors, script_priors)
    assert fitted.beta0 == Normal(0, 0.001**-0.5)
    assert fitted.range.rate == pytest.approx(0.3 * math.log(10))
    assert fitted.tau == GammaPrecision(1, 0.05)
    assert fitted.sigma == stated.sigma
    assert read_priors(paper_priors, {"beta0": {"precision": "1e-2"}}).beta0 == Normal(-2.5, 10)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([], "must be a mapping"),
        ({"sigam": {}}, "Did you mean 'sigma'"),
        ({"tau": {"probabilty": 0.1}}, "Did you mean 'probability'"),
        ({"tau": 1}, "priors.tau must be a mapping"),
        ({"tau": {"above": 1, "precision_rate": 1}}, "not one whole prior"),
        ({"range": {"probability": 1}}, "between 0 and 1"),
        ({"beta0": {"sd": 0}}, "positive"),
        ({"beta0": {"mean": math.nan}}, "finite"),
        ({"beta0": {"mean": True}}, "finite"),
    ],
)
def test_bad_priors_are_explained(block, message):
    with pytest.raises(InputError, match=message):
        check_priors(block)


def test_incomplete_priors_are_refused(paper_priors):
    with pytest.raises(InputError, match=r"options\.priors\.tau has precision_rate"):
        read_priors(paper_priors, {"tau": {"precision_rate": 1}})
    with pytest.raises(InputError, match="lacks range, sigma, tau"):
        read_priors({"priors": {"beta0": {"mean": 0, "sd": 1}}})
    with pytest.raises(InputError, match="no 'priors'"):
        read_priors({})


def test_what_the_snakefile_calls_loads_neither_scipy_nor_r():
    program = (
        "import sys, sbcflow._engines.spatial.priors;"
        "from sbcflow._engines.spatial import EmbeddedInla, RInla;"
        "EmbeddedInla().versions(); RInla().problem() or RInla().versions();"
        "assert not {'scipy', 'rpy2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
