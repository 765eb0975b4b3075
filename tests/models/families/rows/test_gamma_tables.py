"""The splines against SciPy's gamma law, and the Numba kernels against the splines."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from migrato.models.families.rows import gamma_tables as tables
from migrato.models.families.rows import kernels
from migrato.models.forecast_origin import hermite_grid


@given(st.floats(-23, 20), st.floats(-6, 6))
def test_a_quantile_leaves_the_normals_probability_below_it(log_shape, normal):
    shape = np.exp([log_shape])
    log_value = tables.log_quantile(shape, np.array([normal]))
    assert tables.normal_score(shape, log_value)[0] == pytest.approx(normal, abs=1e-4)


@pytest.mark.parametrize("shape", [1e-4, 0.02, 0.7, 3, 250, 9e4, 2e5])
def test_scores_and_quantiles_are_scipys(shape):
    normals = np.linspace(-4, 4, 41)
    exact = stats.loggamma.ppf(special.ndtr(normals), shape)
    shapes = np.full(41, shape)
    np.testing.assert_allclose(tables.log_quantile(shapes, normals), exact, rtol=2e-5, atol=2e-5)
    np.testing.assert_allclose(tables.normal_score(shapes, exact), normals, atol=2e-5)


@pytest.mark.parametrize("shape", [0.01, 0.3, 5, 1000])
@pytest.mark.parametrize("persistence", [0.1, 0.5, 0.9])
def test_the_normals_persistence_gives_the_gammas_the_one_asked_for(shape, persistence):
    memory = tables.normal_persistence(np.array([shape]), np.array([persistence]))[0]
    nodes, weights = hermite_grid(2, 150)
    first, second = nodes[:, 0], memory * nodes[:, 0] + np.sqrt(1 - memory**2) * nodes[:, 1]
    a, b = (stats.gamma.isf(special.ndtr(-z), shape) - shape for z in (first, second))
    assert weights @ (a * b) / shape == pytest.approx(persistence, abs=1e-3)


def test_the_kernels_are_the_spline_its_inverse_and_their_derivatives():
    rng = np.random.default_rng(1)
    x, y = np.tile(rng.uniform(-15, 15, 200), (3, 1)), rng.uniform(-7, 7, (3, 200))
    table = tables.quantile_table()

    def spline(x, y):
        return tables.log_quantile(np.exp(x), y) - x

    value, by_x, by_y = kernels.evaluate(table, tables.GRID, x, y)
    np.testing.assert_allclose(value, spline(x, y), rtol=1e-10, atol=1e-12)
    for slope, (dx, dy) in [(by_x, (1e-5, 0)), (by_y, (0, 1e-5))]:
        change = spline(x + dx, y + dy) - spline(x - dx, y - dy)
        np.testing.assert_allclose(slope, change / 2e-5, rtol=1e-5, atol=1e-8)
    back, back_by_x, back_by_value = kernels.invert(table, tables.GRID, x, value)
    np.testing.assert_allclose(back, y, atol=1e-9)
    np.testing.assert_allclose(back_by_value, 1 / by_y, rtol=1e-4)
    np.testing.assert_allclose(back_by_x, -by_x / by_y, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("kernel", [kernels.evaluate, kernels.invert])
def test_the_kernels_stay_inside_the_table(kernel):
    x = np.array([[np.nan, 0, np.inf, -np.inf, 0, 0]])
    y = np.array([[0, np.nan, 0, 0, np.inf, -np.inf]])
    value, *_ = kernel(tables.quantile_table(), tables.GRID, x, y)
    assert np.isnan(value[0]).tolist() == [True, True, False, False, False, False]
