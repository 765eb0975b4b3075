"""The fused kernel and the NumPy likelihood, against SciPy's distributions."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from migrato.inference.backends import program
from migrato.models.graph import ordered_kernel
from migrato.models.graph.ordered_counts import log_rows
from migrato.models.graph.variables import fixed
from migrato.models.links import LINKS

LAWS = {"logit": stats.logistic, "probit": stats.norm, "gompertz": stats.gumbel_l}
every_link = pytest.mark.parametrize("link", LINKS)


def fused(link, thresholds, predictor, moves):
    """Each row's value, and the total's gradients by the thresholds and the predictor."""
    inputs = [pt.matrix(), pt.matrix()]
    rows = log_rows(link, *inputs, fixed(moves))
    function = program(inputs, [thresholds, predictor], [rows.sum(), rows], gradient=True)
    return function(np.concatenate([thresholds.ravel(), predictor.ravel()]))[1:]


def plain(link, thresholds, predictor, moves):
    law = LAWS[link]
    rows, by_threshold, by_predictor = (
        np.zeros(a.shape) for a in (predictor, thresholds, predictor)
    )
    for (group, start, end), count in np.ndenumerate(moves):
        if count:
            upper, lower = (
                np.r_[np.inf, thresholds[start], -np.inf][[end, end + 1]] - predictor[group, start]
            )
            cell = law.sf(lower) - law.sf(upper) if lower > 0 else law.cdf(upper) - law.cdf(lower)
            rows[group, start] += count * np.log(cell)
            for boundary, cut, sign in ((end - 1, upper, 1), (end, lower, -1)):
                if np.isfinite(cut):
                    by_threshold[start, boundary] += sign * count * law.pdf(cut) / cell
                    by_predictor[group, start] -= sign * count * law.pdf(cut) / cell
    return rows, by_threshold, by_predictor


@every_link
@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 5), st.integers(2, 7))
def test_value_and_gradient_match_scipy(link, seed, groups, ratings, states):
    rng = np.random.default_rng(seed)
    thresholds = rng.uniform(0, 3, (ratings, 1)) - rng.uniform(
        0.01, 3, (ratings, states - 1)
    ).cumsum(1)
    predictor = rng.uniform(-2, 2, (groups, ratings))
    moves = rng.integers(0, 500, (groups, ratings, states)) * (
        rng.random((groups, ratings, states)) < 0.6
    )
    expected = plain(link, thresholds, predictor, moves)
    for found, reference in zip(fused(link, thresholds, predictor, moves), expected, strict=True):
        np.testing.assert_allclose(found, reference, rtol=1e-8, atol=1e-7)
    by_numpy = LINKS[link].log_rows(thresholds[None], predictor, moves)
    np.testing.assert_allclose(by_numpy, expected[0], rtol=1e-8, atol=1e-7)
    cells = LINKS[link].log_cells(thresholds - predictor[..., None])
    np.testing.assert_allclose((cells * moves).sum(axis=-1), expected[0], rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(
    ("link", "cuts", "expected"), [("probit", (10, 9), -43.628217), ("logit", (41, 40), -40.458675)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_far_tails_are_exact(link, cuts, expected, side):
    thresholds, moves = np.array([cuts[::side]], float) * side, np.array([[[0, 1, 0]]])
    value, *gradients = fused(link, thresholds, np.zeros((1, 1)), moves)
    assert value.item() == pytest.approx(expected, abs=1e-6)
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    assert LINKS[link].log_rows(thresholds[None], np.zeros((1, 1)), moves).item() == pytest.approx(
        expected, abs=1e-6
    )


@every_link
def test_an_empty_cell_adds_exactly_zero(link):
    found = fused(link, np.array([[900.0, -900.0]]), np.zeros((1, 1)), np.array([[[0, 7, 0]]]))
    assert all((part == 0).all() for part in found)


@given(st.floats(-99.9, 99.9))
def test_the_vectorised_functions_are_as_exact_as_their_argument(x):
    assert ordered_kernel._exp(x) == pytest.approx(np.exp(x), rel=3e-16 * (2 + abs(x)), abs=0)
    assert ordered_kernel._log(np.exp(4 * x)) == pytest.approx(4 * x, rel=5e-16, abs=3e-16)
