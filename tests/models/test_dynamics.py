import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import migrato as mg
from migrato.models import Dynamics
from migrato.models.covariates import covariate_dynamics


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(0, 2))
def test_the_law_between_neighbours_is_the_conditional_normal(seed, size, period):
    rng = np.random.default_rng(seed)
    transition, root = rng.normal(size=(2, size, size))
    transition *= 0.9 / np.abs(np.linalg.eigvals(transition)).max()
    innovation = root @ root.T + 0.1 * np.eye(size)
    stationary = linalg.solve_discrete_lyapunov(transition, innovation)
    lagged = [np.linalg.matrix_power(transition, lag) @ stationary for lag in range(3)]
    joint = np.block(
        [[lagged[i - j] if i >= j else lagged[j - i].T for j in range(3)] for i in range(3)]
    )
    path, own = rng.normal(size=(3, size)), np.arange(3).repeat(size) == period
    gain = joint[own][:, ~own] @ np.linalg.inv(joint[~own][:, ~own])

    neighbours = [path[None, at] if 0 <= at < 3 else None for at in (period - 1, period + 1)]
    law = Dynamics(transition[None], innovation[None]).between(*neighbours)
    np.testing.assert_allclose(law.mean[0], gain @ path.ravel()[~own], atol=1e-6)
    covariance = joint[own][:, own] - gain @ joint[~own][:, own]
    np.testing.assert_allclose(law.root[0] @ law.root[0].T, covariance, rtol=1e-6, atol=1e-6)


def test_covariates_are_forecast_with_their_own_moments():
    counts = mg.models.portfolio({"A": 10}, first="1", periods=1500, covariates=("a", "b"))
    economy = covariate_dynamics(counts)
    assert np.diag(economy.transition[0]) == pytest.approx([0.7, 0.7], abs=0.04)
    np.testing.assert_allclose(
        economy.stationary.covariance[0], counts.covariates.cov(ddof=0), atol=1e-8
    )
