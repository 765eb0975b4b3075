"""The graph's Cholesky factor and its inverse, against NumPy and finite differences."""

import numpy as np
import pytensor.tensor as pt
import pytest

from migrato.inference.backends import evaluate, program
from migrato.models.graph.triangular import cholesky, inverse_lower


@pytest.mark.parametrize("size", [1, 2, 7])
def test_values_and_gradients(size):
    free, weights, step = np.random.default_rng(size).normal(size=(3, size, size))
    given = pt.dmatrix()
    root = cholesky(given @ given.T + np.eye(size))
    function = program([given], [free], [((root + inverse_lower(root)) * weights).sum()], True)

    def by_numpy(free):
        root = np.linalg.cholesky(free @ free.T + np.eye(size))
        return ((root + np.linalg.inv(root)) * weights).sum()

    value, gradient = function(free.ravel())
    assert value == pytest.approx(by_numpy(free))
    change = by_numpy(free + 1e-6 * step) - by_numpy(free - 1e-6 * step)
    assert (gradient * step).sum() == pytest.approx(change / 2e-6, rel=1e-6)


def test_a_matrix_that_is_not_positive_definite_has_no_factor():
    assert np.isnan(evaluate([cholesky(pt.as_tensor([[1.0, 2.0], [2.0, 1.0]]))])[0]).any()
