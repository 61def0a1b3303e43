import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._stats.ess import mean_ess, quantile_ess
from sbcflow._stats.rhat import largest_rhat, rhat

# From R's posterior 1.4.0 on `chain(...)`: ess_quantile at 5%, 50% and 90%, rhat, and ess_basic
# of the first chain.
FROM_R = [
    ((0.9, 1, 1000), [121.6867204, 105.3050828, 103.3873284, 1.023250278, 72.28776827]),
    ((-0.5, 1, 1000), [948.0926118, 2261.248564, 991.4787191, 0.9994274051, 3000]),
    ((0.5, 4, 251), [477.3577172, 469.3853387, 577.2871399, 1.003118706, 98.49284126]),
    ((0.995, 2, 600), [24.84170819, 5.415507883, 9.606290878, 1.40598449, 1.853131822]),
]


def chain(phi, chains, n):
    """AR(1) on a Lehmer generator, so that no library release changes it."""
    x, state = np.empty(chains * n), 12345
    for i in range(chains * n):
        state = state * 48271 % 2147483647
        x[i] = (phi * x[i - 1] if i else 0) + state / 2147483647 - 0.5
    return x.reshape(chains, n)


@pytest.mark.parametrize(("settings", "expected"), FROM_R)
def test_agrees_with_numbers_from_r(settings, expected):
    draws = chain(*settings)[None]
    found = [*quantile_ess(draws)[0, [0, 9, 17]], rhat(draws)[0], mean_ess(draws[0, 0])]
    assert found == pytest.approx(expected, rel=1e-8)


def test_agrees_with_r_on_ties_and_awkward_lengths(need, tmp_path):
    loads = ["Rscript", "-e", "library(posterior)"]
    usable = shutil.which("Rscript") and not subprocess.run(loads, capture_output=True).returncode
    need("r", None if usable else "R with the posterior package is not installed")
    cases = [
        np.round(chain(phi, chains, n), digits)
        for phi, digits in [(0, 9), (0.8, 0), (-0.9, 9), (0.99, 1)]
        for chains, n in [(1, 12), (1, 27), (3, 77), (1, 128), (2, 131), (1, 1281)]
    ]
    for index, case in enumerate(cases):
        np.savetxt(tmp_path / f"{index:02}", case.T, fmt="%.17g")
    script = """for (f in dir()) { x <- as.matrix(read.table(f))
        cat(sprintf("%.12g", c(ess_quantile(x, 1:19 / 20), rhat(x))), "\\n") }"""
    lines = subprocess.check_output([*loads, "-e", script], cwd=tmp_path, text=True).splitlines()
    for case, line in zip(cases, lines, strict=True):
        expected = np.array(line.replace("NA", "nan").split(), float)
        np.testing.assert_allclose(quantile_ess(case[None])[0], expected[:19], rtol=1e-8)
        if not np.isnan(expected[19]):
            assert rhat(case[None])[0] == pytest.approx(expected[19], rel=1e-8)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(12, 300))
def test_depends_on_order_alone_and_not_on_other_quantities(seed, chains, n):
    draws = np.random.default_rng(seed).normal(size=(3, chains, n))
    draws[1] = draws[1].cumsum(axis=-1) / 10
    together = quantile_ess(draws)
    for alone, expected in zip(np.exp(draws), together, strict=True):
        np.testing.assert_allclose(quantile_ess(alone[None])[0], expected, rtol=1e-10)


def test_constant_nan_and_short_chains_have_no_value():
    draws = np.random.default_rng(0).normal(size=(3, 2, 100))
    draws[0], draws[1, 0, 5] = 7, np.nan
    assert np.isnan(quantile_ess(draws)).all(axis=1).tolist() == [True, True, False]
    assert np.isnan(rhat(draws)).tolist() == [True, True, False]
    assert np.isnan(quantile_ess(draws[..., :5])).all()


@given(st.integers(0, 999), st.sampled_from([1, 3]), st.sampled_from([400, 601]))
def test_the_largest_rhat_of_many_is_exact(seed, chains, n):
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(60, chains, n))
    draws[:30, :, 1:] += draws[:30, :, :-1]
    # One that only the folded R-hat sees, and others that no histogram resolves.
    draws[0, 0, : n // 2] *= 1 + seed % 3 / 4
    draws[1], draws[2], draws[3] = np.exp(5 * draws[1]), draws[2] > 0, 7
    draws[4, 0, 0], draws[5, 0, 0] = np.inf, np.nan
    assert largest_rhat(draws) == pytest.approx(np.nanmax(rhat(draws)), rel=1e-12)


def test_chains_stuck_in_different_places_have_a_huge_rhat():
    assert rhat(np.repeat([[[0.0], [1.0]]], 100, axis=2))[0] > 100
