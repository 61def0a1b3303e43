"""The checks that use all draws, on normal targets whose right answers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sbcflow._results.verdicts.sampler_checks import judge_sampler, share_of_the_ranks
from sbcflow._results.verdicts.sampler_evidence import SamplerEvidence
from sbcflow._stats.normal_approximation import log_density_at
from sbcflow._stats.sensitivity import largest_errors
from sbcflow._stats.step_check import Parts, step_scores
from sbcflow._stats.twin_chain import rows_apart


def scores(draws, rng, precision=None):
    size = draws.shape[1]
    precision = np.eye(size) if precision is None else precision
    parts, names = Parts.of(len(draws)), [f"x[{i + 1}]" for i in range(size)]
    return step_scores(
        draws[parts.reference],
        draws[np.append(parts.early, parts.late)],
        lambda x: -((x @ precision) * x).sum(axis=1) / 2,
        names,
        ["x"] * size,
        np.ones(size, bool),
        rng,
    )


def step_check(draw, rng, precision=None, fits=40):
    evidence = SamplerEvidence(["x"], is_users_sampler=False)
    for replication in range(fits):
        evidence.add(replication, {"step": {"found": scores(draw(), rng, precision)}})
    (judged,) = judge_sampler(evidence.result(), 0.01)
    return judged, evidence.result()["step_rows"]


def chain(rng, size, correlation):
    draws = rng.normal(size=(1000, size))
    for index in range(1, len(draws)):
        draws[index] = correlation * draws[index - 1] + np.sqrt(1 - correlation**2) * draws[index]
    return draws


def test_small_errors_of_a_normal_read_at_their_size(rng):
    judged, rows = step_check(lambda: rng.normal([0.2, 0, 0], [1, 0.9, 1], (1000, 3)), rng)
    assert judged["verdict"] == "fail"
    assert rows["x[1]"]["centre"]["mean"] == pytest.approx(0.2, abs=0.04)
    assert rows["x[2]"]["width"]["mean"] == pytest.approx(np.log(0.9), abs=0.03)
    assert rows["x[3]"]["movement"] == pytest.approx(0.398, abs=0.01)


@pytest.mark.parametrize(("size", "correlation"), [(1, 0), (3, 0.8), (40, 0.5)])
def test_right_chains_pass(rng, size, correlation):
    runs = [step_check(lambda: chain(rng, size, correlation), rng, fits=20) for _ in range(5)]
    assert {judged["verdict"] for judged, _ in runs} == {"pass"}


def test_a_bias_whose_sign_varies_fails_on_the_split_score(rng):
    judged, _ = step_check(lambda: rng.normal(rng.choice([-0.2, 0.2], 3), 1, (1000, 3)), rng)
    assert judged["verdict"] == "fail" and "changes with the data" in judged["diagnosis"]


def test_one_very_bad_fit_does_not_hide_the_others(rng):
    biases = iter([3] + [0.25, -0.25] * 20)
    judged, _ = step_check(lambda: rng.normal(next(biases), 1, (1000, 2)), rng, fits=25)
    assert judged["verdict"] == "fail"


def test_steps_follow_a_ridge(rng):
    covariance = np.array([[1, 0.999], [0.999, 1]])
    judged, rows = step_check(
        lambda: rng.multivariate_normal([0.3, 0.3], covariance, 500), rng, np.linalg.inv(covariance)
    )
    assert judged["verdict"] == "fail" and rows["x[1]"]["movement"] > 0.35


def test_draws_that_never_vary_have_no_scores(rng):
    assert scores(np.ones((100, 2)), rng) is None


@given(st.integers(50, 5000))
@settings(derandomize=True, max_examples=50)
def test_no_tested_draw_shapes_the_steps(length):
    parts = Parts.of(length)
    everything = np.concatenate([parts.early, parts.reference, parts.late])
    assert (np.diff(everything) > 0).all() and everything[-1] < length
    assert len(parts.early) == len(parts.late)


@pytest.mark.parametrize(("apart", "verdict"), [(0, "pass"), (1, "pass"), (2, "fail")])
def test_two_twins_apart_fail_and_are_named(apart, verdict):
    evidence = SamplerEvidence(["tau"], is_users_sampler=False)
    for replication in range(40):
        # What is not ranked may have a mirror image.
        found = {"sign": 1.0} | ({"tau": 0.99} if replication < apart else {})
        evidence.add(replication, {"twin": {"found": found}})
    (judged,) = judge_sampler(evidence.result(), 0.01)
    assert judged["verdict"] == verdict and ("0 (lower tau)" in judged["diagnosis"]) == (apart > 0)
    assert judged["p_value"] == pytest.approx(stats.binom.sf(apart - 1, 40, 0.001))
    assert share_of_the_ranks(evidence.result()) == 0.8


def test_a_twin_is_apart_only_far_out_and_ties_count_half(rng):
    ordinary = np.vstack([rng.normal(size=(3, 1000)), np.zeros(1000)])
    twin = np.array([[0.5], [-2.0], [9.0], [0.0]]).repeat(200, axis=1)
    assert rows_apart(twin, ordinary, True) == {1: pytest.approx(0.977, abs=0.015), 2: 0}
    assert rows_apart(twin, ordinary, False) == {2: 0}


@pytest.mark.parametrize(
    ("size", "correlation", "is_known"), [(50, 0, 1), (8, 0.5, 1), (30, 0.5, 0)]
)
def test_a_normal_density_is_recovered_from_its_draws(rng, size, correlation, is_known):
    normal = stats.multivariate_normal(np.arange(size), correlation + np.eye(size) / 2)
    point, *draws = normal.rvs(128, random_state=rng)
    found = log_density_at(point + 1, np.array(draws), normal.logpdf(draws))
    assert found == (pytest.approx(normal.logpdf(point + 1)) if is_known else None)


def test_the_largest_errors_cover_the_true_ones(rng):
    def limits():
        ranks = (rng.normal(0.2, 0.9, (60, 127)) < rng.normal(size=(60, 1))).sum(axis=1)
        return largest_errors(np.bincount(ranks, minlength=128))

    found = np.array([limits() for _ in range(100)])
    assert ((found > [0.2, 0.1]).mean(axis=0) >= 0.95).all() and np.median(found[:, 0]) < 0.6
