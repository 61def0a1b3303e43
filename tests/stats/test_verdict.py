import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from sbcflow._stats.diagnosis import UNKNOWN, Advice
from sbcflow._stats.verdict import holm, judge

tallies = st.lists(st.integers(0, 40) | st.just(0), min_size=2, max_size=40).filter(any)


def tally(truths, max_rank, rng):
    """Ranks of these truths among standard normal draws."""
    return np.bincount(rng.binomial(max_rank, ndtr(truths)), minlength=max_rank + 1)


def distorted(rng, bias=0.0, ratio=1.0, n=1000, max_rank=100):
    return tally((rng.normal(size=n) - bias) / ratio, max_rank, rng)


ADVICE = {
    None: UNKNOWN,
    True: Advice(True, "", "", "The draws are autocorrelated."),
    False: Advice(False, "", "The draws were independent.", "The draws were independent."),
}


def judge_one(counts, autocorrelated=None):
    return judge([counts], advice=[ADVICE[autocorrelated]])[0]


def test_holm_on_a_worked_example():
    adjusted = holm(np.array([0.01, 0.04, 0.03, 0.005, 0.9]))
    np.testing.assert_allclose(adjusted, [0.04, 0.09, 0.09, 0.025, 0.9])


@pytest.mark.parametrize(("n", "max_rank"), [(20, 7), (20, 1023), (1000, 100), (50_000, 15)])
def test_false_alarms_stay_at_the_level(rng, n, max_rank):
    counts = rng.multinomial(n, np.full(max_rank + 1, 1 / (max_rank + 1)), size=3000)
    verdicts = judge(list(counts))
    assert all(verdict.passed and verdict.shape == "uniform" for verdict in verdicts)
    for name in ("p_value", "p_gamma", "p_location", "p_spread", "p_ends"):
        p_values = np.array([getattr(verdict, name) for verdict in verdicts])
        for level in (0.01, 0.1):
            assert (p_values <= level).sum() <= stats.binom.ppf(0.9999, 3000, level)


@pytest.mark.parametrize(
    ("bias", "ratio", "shape", "size"),
    [
        (0.2, 1, "biased_high", 0.2),
        (-0.2, 1, "biased_low", 0.2),
        (0, 0.8, "too_narrow", 0.8),
        (0, 1.2, "too_wide", 1.2),
    ],
)
def test_modest_errors_are_caught_named_and_sized(rng, bias, ratio, shape, size):
    verdicts = [judge_one(distorted(rng, bias, ratio)) for _ in range(200)]
    caught = [verdict for verdict in verdicts if not verdict.passed]
    sizes = [verdict.size for verdict in caught if verdict.shape == shape]
    assert len(caught) >= 190 and len(sizes) >= 0.9 * len(caught)
    assert np.nanmedian(sizes) == pytest.approx(size, abs=0.015)


def test_two_errors_at_once_are_both_described(rng):
    verdict = judge_one(distorted(rng, bias=-1, ratio=1.5, n=100_000))
    assert verdict.shape == "biased_low" and verdict.size == pytest.approx(1, abs=0.02)
    assert "sd too low" in verdict.diagnosis and "also too wide" in verdict.diagnosis


@pytest.mark.parametrize(
    ("bias", "ratio", "shape", "words"),
    [
        (30, 1, "biased_high", "The posterior is over 4 sd too high."),
        (0, 1e-3, "too_narrow", "under 0.1 times"),
        (0, 1e3, "too_wide", "over 10 times"),
    ],
)
def test_gross_errors_get_a_bound_rather_than_a_figure(rng, bias, ratio, shape, words):
    verdict = judge_one(distorted(rng, bias, ratio))
    assert verdict.shape == shape and words in verdict.diagnosis
    assert "also" not in verdict.diagnosis


def test_fit_diagnostics_tell_autocorrelation_from_a_narrow_posterior(rng):
    chain = rng.normal(size=(100, 5000))
    for step in range(1, 100):
        chain[step] = 0.9 * chain[step - 1] + np.sqrt(1 - 0.9**2) * chain[step]
    sticky = np.bincount((chain < rng.normal(size=5000)).sum(axis=0), minlength=101)
    narrow = distorted(rng, ratio=0.8, n=5000)
    assert [judge_one(counts).shape for counts in (sticky, narrow)] == ["end_spikes", "too_narrow"]
    for counts in (sticky, narrow):
        flagged, cleared = judge_one(counts, True), judge_one(counts, False)
        assert flagged.shape == "end_spikes" and "are autocorrelated" in flagged.diagnosis
        assert cleared.shape == "too_narrow" and "independent" in cleared.diagnosis
        assert flagged.p_value == cleared.p_value


def test_a_spike_at_one_end_is_a_bias_even_with_autocorrelation(rng):
    counts = distorted(rng, n=850)
    counts[0] = 150
    verdict = judge_one(counts, True)
    assert verdict.shape == "biased_high" and "misses low values" in verdict.diagnosis
    assert judge_one(counts[::-1]).shape == "biased_low"


def test_a_wave_is_neither_bias_nor_width(rng):
    chances = 1 + 0.4 * np.sin(np.linspace(0, 8 * np.pi, 101))
    verdict = judge_one(rng.multinomial(10_000, chances / chances.sum()))
    assert not verdict.passed and verdict.shape == "other" and np.isnan(verdict.size)


@pytest.mark.parametrize("n", [100, 1000])
def test_a_pass_states_the_errors_caught_nine_times_in_ten(rng, n):
    verdict = judge_one(np.full(100, n // 100))
    assert f"{verdict.missed_bias:.2g} sd" in verdict.diagnosis

    def power(bias, ratio):
        samples = [distorted(rng, bias, ratio, n, 99) for _ in range(400)]
        return np.mean([verdict.p_value <= 0.01 for verdict in judge(samples)])

    error = verdict.missed_sd_error
    assert 0.85 < power(verdict.missed_bias, 1) < 0.96
    assert 0.85 < min(power(0, 1 - error), power(0, 1 + error)) < 0.96


def test_more_quantities_mean_larger_errors_can_hide():
    flat = np.full(100, 10)
    assert judge([flat] * 500)[0].missed_bias > judge([flat])[0].missed_bias


def test_a_single_rank_rules_nothing_out():
    verdict = judge_one(np.array([1, 0]))
    assert verdict.passed and np.isinf(verdict.missed_bias) and "too few" in verdict.diagnosis


@given(st.lists(tallies, max_size=4), st.sampled_from([None, True, False]))
def test_any_tallies_get_consistent_verdicts(counts, flag):
    counts = [np.array(tally) for tally in counts]
    flags = [flag] * len(counts)
    verdicts = judge(counts, advice=[ADVICE[flag] for flag in flags])
    mirrored = judge(
        [tally[::-1] for tally in counts[::-1]], advice=[ADVICE[flag] for flag in flags]
    )[::-1]
    for verdict, mirror in zip(verdicts, mirrored, strict=True):
        assert 0 <= verdict.p_value <= verdict.p_adjusted <= 1
        assert verdict.passed == (verdict.shape == "uniform") == (verdict.p_adjusted > 0.01)
        assert "nan" not in verdict.diagnosis and "inf" not in verdict.diagnosis
        assert mirror.p_adjusted == pytest.approx(verdict.p_adjusted, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[5]],), "L >= 1"),
        (([[1, 1], [0, 0]],), "Quantity 1 has no ranks"),
        (([[3, -1]],), "whole numbers"),
        (([[3, 0.5]],), "whole numbers"),
        (([[3, 1]], 1.0), "level"),
        (([[3, 1]], 0.01, []), "advice"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        judge(*arguments)


def test_short_jobs_do_not_pay_for_scipy_stats():
    code = "import sys, sbcflow._stats.verdict; print('scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
