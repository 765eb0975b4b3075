"""The transport of AR(1) paths, against dense linear algebra and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from migrato.models.coordinates import path_kernel


@st.composite
def problems(draw):
    """Persistence, information with gaps, score, normals and the absorbed flag."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (draw(st.integers(2, 9)), draw(st.integers(1, 3)))
    information = rng.lognormal(0, 2, shape) * (rng.random(shape) < 0.8)
    information[0] += 0.1
    return [
        np.array([draw(st.floats(-0.95, 0.95)) for _ in range(shape[1])]),
        information,
        information * rng.normal(1, 1, shape),
        rng.standard_normal(shape),
        np.array([float(draw(st.booleans()))]),
    ]


@given(problems())
def test_paths_have_the_exact_posterior(problem):
    persistence, information, score, normals, absorbed = problem
    periods = len(normals)

    def first_column(given):
        return path_kernel.paths(persistence, information, score, given + 0 * normals, absorbed)

    known, pull = np.diag(information[:, 0]), score[:, 0]
    if absorbed[0]:
        weights = information[:, 0] / information[:, 0].sum()
        known = known - np.outer(information[:, 0], weights)
        pull = pull - weights * pull.sum()
    prior = persistence[0] ** np.abs(np.subtract.outer(range(periods), range(periods)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + known)

    centre, jacobian = first_column(0.0)
    root = np.array([(first_column(unit[:, None])[0] - centre)[:, 0] for unit in np.eye(periods)])
    np.testing.assert_allclose(centre[:, 0], covariance @ pull, atol=1e-6)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-6)
    assert jacobian[0] == pytest.approx(np.linalg.slogdet(root)[1], abs=1e-8)


@given(problems(), st.integers(0, 3))
def test_the_gradient_matches_finite_differences(problem, which):
    rng = np.random.default_rng(0)
    values, jacobian = path_kernel.paths(*problem)
    by_value, by_jacobian = rng.standard_normal(values.shape), rng.standard_normal(jacobian.shape)
    step = rng.standard_normal(problem[which].shape)

    def moved(size):
        inputs = [given + size * step if n == which else given for n, given in enumerate(problem)]
        values, jacobian = path_kernel.paths(*inputs)
        return (values * by_value).sum() + jacobian @ by_jacobian

    gradient = path_kernel.paths_gradient(*problem, values, by_value, by_jacobian)[which]
    expected = (moved(1e-6) - moved(-1e-6)) / 2e-6
    assert (gradient * step).sum() == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_long_sharp_path_keeps_a_finite_jacobian():
    information, zeros = np.full((2000, 1), 1e6 - 1), np.zeros((2000, 1))
    _, jacobian = path_kernel.paths(np.zeros(1), information, zeros, zeros, np.zeros(1))
    assert jacobian[0] == pytest.approx(2000 * np.log(1e-3))
