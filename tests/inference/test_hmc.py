"""Hamiltonian moves, jumps and bridges, on densities that are known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from migrato.inference import bridge_sampling, hmc


def normal(mean, covariance, constant=0.0):
    """Its integral is exp(constant)."""
    law, precision = stats.multivariate_normal(mean, covariance), np.linalg.inv(covariance)

    def target(x):
        value = law.logpdf(x).reshape(*x.shape[:-1], 1) + constant
        return np.concatenate([value, (mean - x) @ precision], axis=-1)

    return target


def log_gammas(shapes):
    """Skewed, with the integral Π Γ(shape)."""

    def target(x):
        value = (shapes * x - np.exp(x)).sum(axis=-1, keepdims=True)
        return np.concatenate([value, shapes - np.exp(x)], axis=-1)

    return target


def two_modes(x):
    """A fifth of the mass lies in a narrower mode, too far off for a path to reach."""
    size = x.shape[-1]
    parts = [
        normal(np.zeros(size), np.eye(size), np.log(0.8))(x),
        normal(np.full(size, 6.0), np.eye(size) / 4, np.log(0.2))(x),
    ]
    value = np.logaddexp(*(part[..., :1] for part in parts))
    slope = sum(np.exp(part[..., :1] - value) * part[..., 1:] for part in parts)
    return np.concatenate([value, slope], axis=-1)


def metric_of(target, draws, dense=True):
    return hmc.Metric.of(draws, target(draws)[..., 1:], np.arange(draws.shape[-1] * dense))


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=5), st.integers(0, 5))
def test_the_metric_of_independent_normals_is_their_variance(sds, dense):
    sds, rng = np.array(sds), np.random.default_rng(0)
    draws = sds * rng.standard_normal((20, len(sds)))
    metric = hmc.Metric.of(draws, -draws / sds**2, np.arange(min(dense, len(sds))))
    np.testing.assert_allclose(metric.velocity(np.diag(1 / sds)) / sds, np.eye(len(sds)), atol=1e-6)


def test_momenta_have_the_metrics_inverse_as_their_covariance():
    rng, covariance = np.random.default_rng(0), np.array([[4, 1.8, 0], [1.8, 1, 0], [0, 0, 0.01]])
    draws = rng.multivariate_normal(np.zeros(3), covariance, 500)
    metric = hmc.Metric.of(draws, normal(np.zeros(3), covariance)(draws)[:, 1:], np.array([1, 0]))
    momenta = metric.momentum(rng, 400_000)
    scale = np.sqrt(np.diag(covariance))
    product = momenta.T @ metric.velocity(momenta) / len(momenta) * np.outer(scale, 1 / scale)
    np.testing.assert_allclose(product, np.eye(3), atol=0.015)


def test_moves_reach_a_skewed_law_and_long_steps_diverge():
    rng, shapes = np.random.default_rng(0), np.array([0.7, 3.0, 50.0])
    target, starts = log_gammas(shapes), np.log(shapes) + rng.normal(0, 0.1, (4000, 3))
    metric = metric_of(target, np.log(rng.gamma(shapes, size=(200, 3))))
    draws, accepted = bridge_sampling.walk(target, starts, metric, 0.4, rng, 60)
    for column, shape in zip(draws.positions[:, -1].T, shapes, strict=True):
        assert stats.kstest(np.exp(column), stats.gamma(shape).cdf).pvalue > 0.01
    assert accepted > 0.7
    state = hmc.State(starts.copy(), target(starts))
    statistics = hmc.move(target, state, metric, 30.0, rng, 90)
    assert statistics["diverging"].mean() > 0.9
    assert (state.positions == starts)[statistics["diverging"]].all()


def test_jumps_share_the_chains_between_modes_by_their_mass():
    rng = np.random.default_rng(0)
    seen = np.stack([rng.normal(0, 1, (200, 5)), rng.normal(6, 0.5, (200, 5))])
    jump, starts = hmc.Jump.of(seen, two_modes(seen)[..., 1:]), rng.normal(0, 1, (5000, 5))
    state, metric = hmc.State(starts, two_modes(starts)), metric_of(two_modes, seen[0])
    for _ in range(10):
        jump(two_modes, state, rng)
        hmc.move(two_modes, state, metric, 0.3, rng, 1.7)
    far = state.positions.mean(axis=1) > 3
    assert far.mean() == pytest.approx(0.2, abs=0.02)
    assert state.positions[far].std() == pytest.approx(0.5, abs=0.02)


def log_ratios(first, second, draw, repeats):
    for rng in np.random.default_rng(0).spawn(repeats):
        starts = draw(rng)
        draws, _ = bridge_sampling.walk(first, starts, metric_of(first, starts), 0.4, rng, 8)
        yield bridge_sampling.log_ratio(draws, second, rng)


def test_the_bridge_is_right_and_knows_its_error_where_weights_would_fail():
    """Like a crisis year, the other posterior lies many sds off, and has a tail of its own."""
    shapes, fewer = np.r_[np.full(4, 40.5), np.full(8, 300.0)], np.r_[np.full(4, 0.5), [90.0] * 8]
    exact = (special.gammaln(fewer) - special.gammaln(shapes)).sum()
    found = log_ratios(
        log_gammas(shapes),
        log_gammas(fewer),
        lambda rng: np.log(rng.gamma(shapes, 1, (128, 12))),
        30,
    )
    values, errors, converged = np.transpose(list(found))
    gaps = (values - exact) / errors
    assert converged.all()
    assert errors.max() < 0.5
    assert abs(gaps.mean()) < 0.7
    assert 0.5 < gaps.std() < 1.6


def test_a_posterior_that_is_impossible_at_the_draws_is_not_converged():
    first = normal(np.zeros(2), np.eye(2))
    (found,) = log_ratios(
        first, lambda x: np.nan * first(x), lambda rng: rng.normal(size=(128, 2)), 1
    )
    assert not found.converged
    assert np.isnan(found.value)
