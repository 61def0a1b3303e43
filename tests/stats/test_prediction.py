import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._stats.dependence import dependence_scores
from sbcflow._stats.prediction import train
from sbcflow._stats.regression import best_single, ridge
from sbcflow._stats.verdict import judge

# An uncentred covariate, which gives intercept and slope a posterior correlation of -0.8.
DESIGN = np.column_stack([np.ones(24), np.tile([0.4, 2.4], 12)])


def simulate(model, rng, n):
    datasets, targets = zip(*(model(rng) for _ in range(n)), strict=True)
    return datasets, np.array(targets, dtype=float)


def held_out_error(model, rng, n=500):
    """A predictor, and its median error as a share of the error of guessing the median."""
    predictor = train(*simulate(model, rng, n))
    datasets, truth = simulate(model, rng, 300)
    errors = np.abs([predictor.predict(dataset) for dataset in datasets] - truth)
    spread = np.abs(truth - np.nanmedian(truth, axis=0))
    return predictor, np.nanmedian(errors, axis=0) / np.nanmedian(spread, axis=0)


def regression(rng):
    theta = rng.normal(size=2)
    return {"y": DESIGN @ theta + rng.normal(size=24)}, theta


def posterior(y, used=24):
    covariance = np.linalg.inv(np.eye(2) + DESIGN[:used].T @ DESIGN[:used])
    return covariance @ DESIGN[:used].T @ y[:used], covariance


@pytest.mark.parametrize("method", [ridge, best_single])
@pytest.mark.parametrize("width", [3, 50])
def test_held_out_predictions_are_those_of_a_refit(rng, method, width):
    x = rng.normal(size=(30, width))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = 3 * x[:, 0] + rng.normal(size=30)
    y -= y.mean()
    fit = method(x, y[:, None])
    x, weights = x[:, fit.weights[:, 0] != 0], fit.weights[fit.weights != 0]
    # The normal equations give back the penalty that was chosen.
    penalty = weights @ x.T @ (y - x @ weights) / (weights @ weights)
    rest = x[1:] - x[1:].mean(axis=0)
    refit = np.linalg.solve(rest.T @ rest + penalty * np.eye(x.shape[1]), rest.T @ y[1:])
    expected = y[1:].mean() + (x[0] - x[1:].mean(axis=0)) @ refit
    assert fit.held_out[0, 0] == pytest.approx(expected, rel=1e-4)


def test_predictions_are_within_half_an_sd_of_the_conjugate_mean(rng):
    predictor = train(*simulate(regression, rng, 500))
    datasets, _ = simulate(regression, rng, 200)
    covariance = posterior(np.zeros(24))[1]
    sd = np.sqrt(np.diag(covariance))
    misses = [(predictor.predict(data) - posterior(data["y"])[0]) / sd for data in datasets]
    assert np.sqrt(np.mean(np.square(misses))) < 0.5
    assert predictor.pairs.correlation == pytest.approx([covariance[0, 1] / sd.prod()], abs=0.07)


@pytest.mark.parametrize("training", [100, 500])
@pytest.mark.parametrize("bug", [None, "prior", "half", "independent"])
def test_bugs_that_parameter_ranks_miss_are_caught(rng, bug, training):
    predictor = train(*simulate(regression, rng, training))
    ranks = []
    for data, theta in zip(*simulate(regression, rng, 500), strict=True):
        mean, covariance = posterior(data["y"], {"prior": 0, "half": 12}.get(bug, 24))
        if bug == "independent":
            covariance *= np.eye(2)
        points = np.vstack([theta, rng.multivariate_normal(mean, covariance, 127)])
        scores = dependence_scores(points, predictor.pairs).values()
        table = np.column_stack([points, np.abs(points - predictor.predict(data)), *scores])
        ranks.append((table[1:] < table[0]).sum(axis=0))
    verdicts = judge([np.bincount(column, minlength=128) for column in np.transpose(ranks)])
    assert verdicts[0].passed and verdicts[1].passed
    assert all(verdict.passed for verdict in verdicts) == (bug is None)


def test_noise_scale_is_learnt_beneath_a_strong_signal(rng):
    def model(rng):
        sigma = abs(rng.normal())
        return {"y": DESIGN @ rng.normal(0, 30, 2) + rng.normal(0, sigma, 24)}, [sigma]

    assert held_out_error(model, rng)[1] < 0.35


def test_heavy_tailed_matrices(rng):
    def model(rng):
        location, scale = rng.normal(), rng.lognormal()
        return {"y": location + scale * rng.standard_cauchy((5, 10))}, [location, scale]

    assert (held_out_error(model, rng, 100)[1] < 0.5).all()


def test_counts_of_varying_length_and_targets_with_gaps(rng):
    def model(rng):
        rate, length = rng.lognormal(0, 2), rng.integers(30)
        sometimes = rate if rng.random() < 0.5 else np.nan
        return {"y": rng.poisson(rate, length), "fixed": 3}, [rate, sometimes, length]

    predictor, error = held_out_error(model, rng)
    assert predictor.useful.all() and (error < 0.4).all()


def test_each_group_finds_its_own_datum_among_more_data_than_simulations(rng):
    def model(rng):
        effects = rng.normal(size=600)
        return {"y": effects + rng.normal(0, 0.2, 600)}, effects[:250]

    predictor, error = held_out_error(model, rng, 100)
    assert predictor.useful.all() and np.median(error) < 0.25


@pytest.mark.parametrize("n", [100, 500])
def test_targets_unrelated_to_the_data_are_rarely_called_useful(rng, n):
    def model(rng):
        targets = [*rng.normal(size=100), *rng.standard_cauchy(100), *(rng.random(100) < 0.2)]
        return {"y": rng.normal(size=25), "k": rng.poisson(3)}, targets

    assert train(*simulate(model, rng, n)).useful.mean() < 0.02


@pytest.mark.parametrize("n", [0, 1, 50])
def test_nothing_to_learn_from(rng, n):
    targets = np.column_stack([rng.normal(size=n), np.full(n, 0.1), np.full(n, np.nan)])
    for datasets in ([{}] * n, [{"y": np.ones(3)}] * n):
        predictor = train(datasets, targets)
        assert not predictor.useful.any() and np.isfinite(predictor.predict({})).all()


def test_constant_and_unknown_targets_are_not_useful(rng):
    datasets, targets = simulate(regression, rng, 100)
    predictor = train(datasets, np.column_stack([targets, np.full((100, 2), [0.1, np.nan])]))
    assert predictor.useful.tolist() == [True, True, False, False]


@pytest.fixture(scope="module")
def trained():
    def model(rng):
        data, theta = regression(rng)
        odd = rng.choice([np.nan, np.inf, 1e300, 1e90, 0.0])
        return {**data, "odd": odd, "ragged": np.ones(rng.integers(3))}, [*theta, np.exp(theta[0])]

    return train(*simulate(model, np.random.default_rng(1), 100))


@given(
    st.dictionaries(
        st.sampled_from(["y", "odd", "ragged", "new"]),
        st.floats() | st.lists(st.floats()) | st.lists(st.floats(), min_size=24, max_size=24),
    )
)
def test_any_data_set_gets_a_finite_repeatable_prediction(trained, dataset):
    prediction = trained.predict(dataset)
    assert prediction.shape == (3,) and np.isfinite(prediction).all()
    np.testing.assert_array_equal(prediction, trained.predict(dataset))


def test_targets_must_match_the_data_sets():
    with pytest.raises(ValueError, match="one row for each"):
        train([{"y": np.ones(2)}] * 3, np.zeros((2, 1)))
