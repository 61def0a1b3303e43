"""What a failure says of thinning, for each way that draws can be made."""

import numpy as np
import pytest

from sbcflow._results.verdicts.advice import Sampling
from sbcflow._results.verdicts.tally import Tally
from sbcflow._stats.verdict import judge


def said(n, ends, correlation, automatic=True, markov=True, chains=4, short=0.0, disagreeing=0.0):
    """Of flat ranks whose two ends are `ends` times as high."""
    counts = np.full(128, n // 128)
    counts[[0, -1]] = ends * counts[0]
    kept = np.zeros((4, 1000))
    kept[3] = correlation
    advice = Sampling(markov, automatic, chains, short, 0, disagreeing).advice(
        Tally(counts, kept=kept)
    )
    (verdict,) = judge([counts], advice=[advice])
    assert not verdict.passed
    return verdict.diagnosis


@pytest.mark.parametrize(
    ("case", "says", "never"),
    [
        (
            {"n": 1000, "ends": 9, "correlation": 0.5, "automatic": False},
            "Thin them",
            "independent",
        ),
        ({"n": 1000, "ends": 9, "correlation": -0.01}, "effectively independent", "Thin"),
        ({"n": 1000, "ends": 9, "correlation": 0.08}, "tails are too light", "hin"),
        ({"n": 1000, "ends": 9, "correlation": 0.3, "short": 0.5}, "`max_thin`", "independent"),
        ({"n": 1000, "ends": 9, "correlation": 0.0, "short": 0.01}, "too light", "independent"),
        ({"n": 10**6, "ends": 1.1, "correlation": 0.03}, "slightly autocorrelated", "independent"),
        ({"n": 10**6, "ends": 9, "correlation": 0.03}, "too light", "independent"),
        ({"n": 1000, "ends": 9, "correlation": 0, "chains": 1}, "several chains", "Thin"),
        ({"n": 1000, "ends": 9, "correlation": 0, "disagreeing": 0.6}, "chains disagree", "Thin"),
        (
            {"n": 10**6, "ends": 2, "correlation": 0, "markov": False, "chains": 1},
            "independent",
            "chain",
        ),
    ],
)
def test_advice(case, says, never):
    assert says in said(**case)
    assert never not in said(**case)


@pytest.mark.parametrize(("chains", "markov"), [(0, False), (1, True)])
def test_constant_draws_do_not_make_an_approximation_a_chain(chains, markov):
    run = {"settings": {"thin": "auto"}, "roles": {}, "chains": chains, "engine": "Stan"}
    fits = {"statuses": {"ok": 100}, "flags": {"constant": 4}, "diagnostics": {}}
    assert Sampling.of(run, fits).markov == markov


@pytest.mark.parametrize(("algorithm", "opening"), [("nuts", "Each fit"), ("f.py:fit", "If each")])
def test_a_function_is_not_said_to_run_a_chain(algorithm, opening):
    run = {"settings": {"algorithm": algorithm}, "chains": 1, "roles": {}, "engine": "Stan"}
    sampling = Sampling.of(run, {"statuses": {"ok": 1}, "flags": {}, "diagnostics": {}})
    tally = Tally(np.full(128, 8), kept=np.zeros((4, 1000)))
    assert sampling.advice(tally).missed.startswith(opening)
