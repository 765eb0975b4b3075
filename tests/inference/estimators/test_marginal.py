"""Marginal likelihoods against plain slow integrals, and their gradients against differences."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import migrato as mg
from migrato.inference.estimators.cumulative.marginal import Grid, grid_filter, laplace
from migrato.inference.estimators.cumulative.maximum import at_the_mode
from migrato.inference.estimators.cumulative.paths import Paths, draw_paths
from migrato.inference.estimators.cumulative.reduced_form import ContingencyTable
from migrato.inference.estimators.ordered import OrderedSpace
from migrato.inference.estimators.probit.linearised import Linearised
from migrato.inference.estimators.probit.space import ProbitSpace
from migrato.models.links import LINKS
from migrato.models.numerics import jacobian


@pytest.fixture(scope="module")
def counts(rich_truth):
    return mg.simulate(rich_truth(7, 60, ["x"]), seed=3).counts.without("1903")


def somewhere(model, counts):
    space = (ProbitSpace if model.family == "probit" else OrderedSpace)(model, counts)
    start = space.starts()[0]
    return space, start + np.random.default_rng(0).normal(0, 0.15, len(start))


def by_process(space, point):
    """The model's own log-likelihood of states [point, state] in a period, and its dynamics."""
    draws = {name: values for name, (_, values) in space.variables(point[None]).items()}
    process = space.model.process(draws, space.counts)

    def log_likelihood(period, states):
        drivers = process.drivers(states[None])
        return process.fitted_log_likelihood(space.counts, period, drivers)[0].sum(axis=(1, 2))

    return log_likelihood, process.dynamics


def fixed_grid(log_likelihood, dynamics, periods):
    sd, persistence = np.sqrt(dynamics.stationary.covariance.item()), dynamics.transition.item()
    grid, width = np.linspace(-8 * sd, 8 * sd, 801, retstep=True)
    step = stats.norm.pdf(grid, persistence * grid[:, None], np.sqrt(dynamics.innovation.item()))
    mass, total = stats.norm.pdf(grid, 0, sd), 0
    for period in range(periods):
        own = log_likelihood(period, grid[:, None])
        mass = mass * np.exp(own - own.max()) * width
        total += own.max() + np.log(mass.sum())
        mass = mass / mass.sum() @ step
    return total


@pytest.mark.parametrize("name", ["probit", "p3", "k1"])
@pytest.mark.parametrize("link", LINKS)
def test_ml_reports_the_likelihood_of_a_fine_fixed_grid(name, link, counts):
    fit = mg.fit(mg.preset(name, link=link), counts, method="ml", seed=1, draws=4)
    estimate = {
        k: np.clip(v.to_numpy(), -200, 200)[None] for k, v in fit.idata["point_estimate"].items()
    }
    process = fit.model.process(estimate, counts)

    def log_likelihood(period, states):
        with np.errstate(invalid="ignore"):
            rows = process.fitted_log_likelihood(counts, period, process.drivers(states[None]))
        return rows[0].sum(axis=(1, 2))

    expected = fixed_grid(log_likelihood, process.dynamics, 7)
    assert fit.settings["log_likelihood"] == pytest.approx(expected, abs=1e-4)
    assert fit.settings["integration_error"] < 1e-4


def test_laplace_matches_a_plain_one_for_two_factors_and_a_lag(counts):
    space, point = somewhere(mg.preset("probit", factors=2, lags=1), counts)
    log_likelihood, dynamics = by_process(space, point)
    first = stats.multivariate_normal(cov=dynamics.stationary.covariance[0])
    later = stats.multivariate_normal(cov=dynamics.innovation[0, :2, :2])

    def joint(flat):
        path = flat.reshape(-1, 8, 2)
        states = np.concatenate([path[:, 1:], path[:, :-1]], axis=-1)
        innovations = path[:, 2:] - path[:, 1:-1] @ dynamics.transition[0, :2, :2].T
        prior = first.logpdf(states[:, 0]) + later.logpdf(innovations).sum(axis=-1)
        return prior + sum(log_likelihood(t, states[:, t]) for t in range(7))

    slope = partial(jacobian, joint)
    mode = optimize.minimize(lambda x: -joint(x)[0], np.zeros(16), jac=lambda x: -slope(x)).x
    hessian = (
        np.array([slope(mode - step) - slope(mode + step) for step in 1e-3 * np.eye(16)]) / 2e-3
    )
    expected = joint(mode)[0] - 0.5 * np.linalg.slogdet(hessian / (2 * np.pi))[1]
    assert at_the_mode(space, laplace)(point)[0] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "likelihood"),
    [
        (mg.preset("probit", link="gompertz"), partial(grid_filter, grid=Grid(8, 41))),
        (mg.preset("k1"), partial(grid_filter, grid=Grid(8, 41))),
        (mg.preset("probit", sensitivities="common", covariates="common"), laplace),
        (mg.preset("probit", link="logit", factors=2, lags=2), laplace),
    ],
)
def test_gradients_match_differences(model, likelihood, counts):
    space, point = somewhere(model, counts)
    objective = at_the_mode(space, likelihood)
    expected = jacobian(lambda points: np.array([objective(p)[0] for p in points]), point)
    np.testing.assert_allclose(objective(point)[1], expected, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"factors": 2, "lags": 2}], ids=str)
def test_the_kalman_gradient_matches_differences(options, counts):
    space, point = somewhere(mg.preset("probit", **options), counts)
    form = space.reduced_form(point[None])
    linear = Linearised.about(space.table, np.repeat(form.cuts, 7, axis=0) + 0.1)
    expected = jacobian(lambda points: linear.filter(space.reduced_form(points))[0], point)
    np.testing.assert_allclose(space.chain(point, linear.gradient(form)), expected, atol=1e-4)


@pytest.mark.parametrize("link", LINKS)
def test_the_kalman_noise_is_the_delta_methods(link):
    cuts, moves = np.array([0.8, -0.3, -1.2]), np.array([[[30, 40, 20, 10]]])
    beyond, density = LINKS[link].cdf(cuts), np.exp(LINKS[link].log_density(cuts))
    frequencies = (np.minimum.outer(beyond, beyond) - np.outer(beyond, beyond)) / 100
    linear = Linearised.about(ContingencyTable(link, moves, np.zeros((1, 0)), 0), cuts[None, None])
    noise = np.linalg.inv(linear.precision[0, 0])
    np.testing.assert_allclose(noise, frequencies / np.outer(density, density))
    np.testing.assert_allclose(noise @ linear.score[0, 0], ([0.7, 0.3, 0.1] - beyond) / density)


@given(st.sampled_from(list(LINKS)), st.floats(-45, 45), st.floats(0.01, 8))
def test_cells_are_exact_in_both_tails(link, upper, gap):
    upper = min(upper, 3) if link == "gompertz" else upper
    table = ContingencyTable(link, np.array([[[2, 3, 5]]]), np.zeros((1, 0)), 0)
    cuts, shifts = np.array([[[upper, upper - gap]]]), np.array([-1e-3, 0, 1e-3])
    terms = table.terms(cuts, shifts[:, None, None])
    values = LINKS[link].log_cells(cuts[0] - shifts[:, None]) @ [2, 3, 5]
    np.testing.assert_allclose(terms.value.ravel(), values, rtol=1e-10)
    assert terms.slope[1].item() == pytest.approx(
        (values[2] - values[0]) / 2e-3, rel=1e-5, abs=1e-5
    )
    assert terms.curvature[1].item() == pytest.approx(
        -np.diff(values, 2)[0] / 1e-6, rel=1e-3, abs=1e-3
    )


def test_drawn_paths_follow_the_factors_law_given_the_counts(counts):
    space, point = somewhere(mg.preset("probit", dynamics="independent"), counts)
    estimate = space.reduced_form(space.starts()[0][None])
    form = space.reduced_form(np.tile(point, (4000, 1)))
    paths = draw_paths(space.table, estimate, form, np.random.default_rng(0))
    drawn = space.variables(np.tile(point, (4000, 1)), paths)["factor"][1]
    log_likelihood, grid = by_process(space, point)[0], np.linspace(-6, 6, 1201)
    for period in range(7):
        weights = special.softmax(log_likelihood(period, grid[:, None]) - grid**2 / 2)
        sd = np.sqrt(weights @ grid**2 - (weights @ grid) ** 2)
        assert drawn[:, period].mean() == pytest.approx(weights @ grid, abs=0.06 * sd)
        assert drawn[:, period].std() == pytest.approx(sd, rel=0.05)


def test_the_mode_is_found_from_far_away(counts):
    space, point = somewhere(mg.preset("probit", link="logit"), counts)
    paths = Paths(space.table, space.reduced_form(point[None]))
    np.testing.assert_allclose(paths.mode(np.full((1, 7), 60.0)).path, paths.mode().path, atol=1e-8)
