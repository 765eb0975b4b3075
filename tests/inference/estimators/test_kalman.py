import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import migrato as mg
from migrato.inference.kalman import draw_states, kalman_filter, kalman_smoother

PERIODS, SERIES = 6, 3


def example(seed, singular=False):
    rng = np.random.default_rng(seed)
    transition, innovation = rng.normal(0, 0.4, (2, 2)), np.array([[1, 0.3], [0.3, 0.5]])
    if singular:
        transition, innovation = np.array([[0.6, 0], [1, 0]]), np.diag([0.64, 0])
    roots = rng.normal(size=(PERIODS, SERIES, SERIES))
    observations = rng.normal(size=(PERIODS, SERIES))
    observations[rng.random(observations.shape) < 0.3] = np.nan
    observations[0, 0], observations[2] = 0.5, np.nan
    design, noise = rng.normal(size=(PERIODS, SERIES, 2)), roots @ roots.mT + 0.1 * np.eye(SERIES)
    return observations, design, noise, transition, innovation, 2 * np.eye(2), np.array([1.0, -1])


def one_big_normal(observations, design, noise, transition, innovation, covariance, mean):
    spread = np.block(
        [
            [(t >= s) * np.linalg.matrix_power(transition, abs(t - s)) for s in range(PERIODS)]
            for t in range(PERIODS)
        ]
    )
    prior = spread @ linalg.block_diag(covariance, *[innovation] * (PERIODS - 1)) @ spread.T
    centre, seen = spread[:, :2] @ mean, ~np.isnan(observations.ravel())
    rows, values = linalg.block_diag(*design)[seen], observations.ravel()[seen]
    total = rows @ prior @ rows.T + linalg.block_diag(*noise)[np.ix_(seen, seen)]
    gain = prior @ rows.T @ np.linalg.inv(total)
    density = stats.multivariate_normal(rows @ centre, total).logpdf(values)
    return density, centre + gain @ (values - rows @ centre), prior - gain @ rows @ prior


@given(st.integers(0, 10**6), st.booleans())
def test_filter_and_smoother_match_one_big_normal(seed, singular):
    arguments = example(seed, singular)
    density, mean, covariance = one_big_normal(*arguments)
    filtered = kalman_filter(*arguments)
    smoothed, t = kalman_smoother(filtered), np.arange(PERIODS)
    blocks = covariance.reshape(PERIODS, 2, PERIODS, 2)
    assert filtered.log_likelihood == pytest.approx(density)
    np.testing.assert_allclose(smoothed.mean.ravel(), mean, atol=1e-8)
    np.testing.assert_allclose(smoothed.covariance, blocks[t, :, t], atol=1e-8)
    np.testing.assert_allclose(smoothed.lag_covariance, blocks[t[1:], :, t[:-1]], atol=1e-8)


@pytest.mark.parametrize("singular", [False, True])
def test_drawn_paths_have_the_smoothed_law(singular):
    observations, *rest = example(1, singular)
    _, mean, covariance = one_big_normal(observations, *rest)
    filtered = kalman_filter(np.broadcast_to(observations, (8000, PERIODS, SERIES)), *rest)
    paths = draw_states(filtered, np.random.default_rng(0)).reshape(8000, -1)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.04)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.05)


@pytest.mark.parametrize("lags", [0, 1])
def test_the_probit_filter_ends_where_the_smoother_does(rich_truth, lags):
    known = rich_truth(periods=30, obligors=300, lags=lags)
    fit = mg.fit(known.model, mg.simulate(known).counts, method="kalman", seed=1, draws=10)
    point = fit.idata["point_estimate"]
    gap = np.abs(point["filtered_factor"] - point["factor"]).to_numpy()
    assert gap[-1] < 1e-4 < gap.max() < 0.5
