"""The Newton iteration that pilot fits, estimators and integrals share."""

import numpy as np
import pytest

from migrato.models.newton import limited, maximise

CENTRES = np.array([[0.1, -0.2], [4.0, -30.0]])


def hyperbola(points):
    """Concave, but Newton's whole steps run away from any start over a unit from the centre."""
    root = np.sqrt(1 + (points - CENTRES) ** 2)
    return -root.sum(axis=-1), (CENTRES - points) / root, np.eye(2) / root[..., None] ** 3


@pytest.mark.parametrize("longest", [np.inf, 2.0])
def test_each_of_a_batch_reaches_its_own_maximum(longest):
    start = np.zeros((2, 2))
    found = maximise(hyperbola, start, longest=longest)
    np.testing.assert_allclose(found.point, CENTRES, atol=1e-6)
    np.testing.assert_array_equal(found.expansion[0], hyperbola(found.point)[0])
    assert not start.any()


def test_a_search_that_runs_out_of_steps_shows_it():
    found = maximise(hyperbola, np.zeros((2, 2)), most_steps=3, longest=1.0)
    assert found.taken == 3
    assert np.abs(found.point).max() == pytest.approx(3)
    assert found.decrement[1] > 1


def test_a_step_to_where_there_is_no_value_is_not_taken():
    def logarithm(x):
        with np.errstate(invalid="ignore"):
            return (np.log(x) - x)[:, 0], 1 / x - 1, x[..., None] ** -2

    assert maximise(logarithm, np.array([[10.0]])).point.item() == pytest.approx(1, abs=1e-6)


def test_a_step_is_limited_by_what_it_does_to_the_predictor():
    steps, design = np.array([[1.0, 1.0], [0.1, 0.0]]), np.array([[1.0, 3.0]])
    np.testing.assert_allclose(limited(steps, 1, design), [[0.25, 0.25], [0.1, 0]])
