"""The probit model against Djogbenou et al.'s tables, closed forms and simulated truth."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc.logprob.basic import conditional_logp
from pymc.model_graph import ModelGraph
from scipy import linalg, special, stats

import migrato as mg
from migrato.inference.backends import program
from migrato.inference.density import Density
from migrato.matrices import stationary, with_reentry
from migrato.models import probit_design
from migrato.models.coordinates.log_density import without_checks
from migrato.models.families.probit.equation import factor_dynamics
from migrato.models.families.probit.normalisation import systematic_variance
from migrato.models.families.probit.truths import REENTRY, population_matrix, simulate_with_reentry

TABLE_3 = [
    [68.42, 28.82, 2.72, 0.04, 0.00, 0.00, 0.00, 0.00],
    [17.48, 50.53, 28.93, 3.01, 0.05, 0.00, 0.00, 0.00],
    [1.14, 16.97, 49.46, 29.01, 3.35, 0.07, 0.00, 0.00],
    [0.02, 1.31, 17.43, 48.36, 29.07, 3.71, 0.10, 0.00],
    [0.00, 0.03, 1.53, 17.88, 47.23, 29.09, 4.11, 0.13],
    [0.00, 0.00, 0.04, 1.78, 18.32, 46.07, 29.07, 4.72],
    [0.00, 0.00, 0.00, 0.06, 2.07, 18.73, 44.89, 34.25],
    [50.00, 30.00, 20.00, 0.00, 0.00, 0.00, 0.00, 0.00],
]
TABLE_4 = [14.51, 16.66, 17.47, 16.09, 14.15, 11.19, 6.99, 2.94]
# The paper swaps the headings of Table 5's two blocks.
TABLE_5_SQUARED = [
    [51.89, 34.75, 11.54, 1.70, 0.12, 0.00, 0.00, 0.00],
    [21.12, 35.51, 29.93, 11.39, 1.90, 0.15, 0.00, 0.00],
    [4.31, 17.68, 34.51, 29.49, 11.69, 2.12, 0.19, 0.01],
    [0.45, 4.27, 17.88, 33.75, 29.05, 11.99, 2.36, 0.25],
    [0.09, 0.56, 4.64, 18.06, 32.97, 28.58, 12.26, 2.84],
    [2.36, 1.45, 1.57, 4.99, 18.21, 32.07, 27.20, 12.15],
    [17.13, 10.28, 6.90, 0.76, 5.35, 17.64, 25.68, 16.26],
    [39.68, 32.96, 19.93, 6.73, 0.69, 0.01, 0.00, 0.00],
]
TABLE_5_SIMULATED = [
    [52.90, 31.85, 12.59, 2.40, 0.25, 0.01, 0.00, 0.00],
    [22.83, 33.32, 28.37, 12.56, 2.61, 0.29, 0.02, 0.00],
    [5.61, 17.88, 32.51, 28.06, 12.74, 2.83, 0.35, 0.02],
    [0.76, 5.23, 18.03, 31.82, 27.72, 12.92, 3.08, 0.44],
    [0.13, 0.86, 5.56, 18.16, 31.13, 27.33, 13.09, 3.74],
]
TABLE_6 = [
    [58.84, 34.25, 6.70, 0.21, 0.00, 0.00, 0.00, 0.00],
    [13.71, 46.46, 32.23, 7.28, 0.31, 0.01, 0.00, 0.00],
    [1.21, 13.75, 44.50, 32.19, 7.90, 0.44, 0.01, 0.00],
    [0.03, 1.50, 14.65, 42.66, 32.00, 8.53, 0.61, 0.02],
    [0.00, 0.05, 1.86, 15.46, 40.92, 31.68, 9.17, 0.86],
    [0.84, 0.50, 0.42, 2.27, 16.19, 39.27, 30.97, 9.54],
    [15.32, 9.19, 6.13, 0.14, 2.73, 16.61, 33.15, 16.73],
    [40.53, 33.72, 20.22, 5.39, 0.14, 0.00, 0.00, 0.00],
]
DESIGN = probit_design(3)
OPTIONS = [
    {"factors": 0},
    {"link": "gompertz", "sensitivities": "common", "covariates": "common"},
    {"link": "logit", "volatilities": "common", "dynamics": "independent", "lags": 2},
    {"factors": 2, "lags": 1, "normalisation": "conditional"},
]


def matrix(known, horizon=1):
    return mg.risk.transition_matrix(mg.assume(known), horizon).squeeze().to_numpy()


def test_tables_3_4_and_the_squared_matrix_of_table_5():
    renewed = with_reentry(matrix(DESIGN), REENTRY)
    np.testing.assert_allclose(100 * renewed, TABLE_3, atol=0.01)
    np.testing.assert_allclose(100 * stationary(renewed), TABLE_4, atol=0.01)
    np.testing.assert_allclose(100 * renewed @ renewed, TABLE_5_SQUARED, atol=0.01)


def test_the_two_step_matrix_of_table_5():
    exact = 100 * population_matrix(DESIGN, 2)
    np.testing.assert_allclose(
        exact[0, :6], [53.017, 31.770, 12.546, 2.404, 0.251, 0.012], atol=5e-4
    )
    np.testing.assert_allclose(exact[:5], TABLE_5_SIMULATED, atol=0.17)
    np.testing.assert_allclose(100 * matrix(DESIGN, 2)[:3], exact[:3], atol=0.1)


def test_table_6_has_no_systematic_risk():
    calm = replace(DESIGN, parameters={**DESIGN.parameters, "sensitivity": np.zeros(7)})
    np.testing.assert_allclose(100 * population_matrix(calm, 2), TABLE_6, atol=0.01)


def test_exact_downgrade_and_default_probabilities_from_a():
    found = [population_matrix(DESIGN, h)[2, 3:].sum() for h in (1, 2)]
    found += [population_matrix(DESIGN, h)[2, -1] for h in (12, 24, 36)]
    np.testing.assert_allclose(
        100 * np.array(found), [32.432, 43.867, 3.369, 3.086, 3.078], atol=5e-4
    )


@pytest.mark.parametrize("number", [1, 2, 3])
def test_designs_are_in_the_papers_units_and_no_normalisation_moves_a_probability(number):
    known = probit_design(number, 0.7)
    first = 0.5**0.5 if number == 1 else (2 - 0.49) ** -0.5
    np.testing.assert_allclose(known.parameters["thresholds"], [0, 1.5, 3, 4.5, 6, 7.5, 9])
    np.testing.assert_allclose(known.parameters["volatility"], first * 1.05 ** np.arange(7))
    assert known.parameters["sensitivity"][6] == pytest.approx(first * 1.05 ** (6 * (number < 3)))
    other = probit_design(number, 0.7, normalisation="volatility")
    assert other.parameters["volatility"][0] == 1
    np.testing.assert_allclose(matrix(other), matrix(known), atol=1e-14)


def test_asset_correlations_are_products_of_the_factors_shares():
    share = 1 / np.sqrt(1 + 1.05 ** (2 * np.arange(7)))
    found = mg.diagnostics.correlations(mg.assume(DESIGN), "asset").squeeze()
    np.testing.assert_allclose(found, np.outer(share, share))


def test_a_population_with_reentry_keeps_its_size():
    counts, _ = simulate_with_reentry(DESIGN, seed=0)
    moves, cohorts = counts.moves[:, 0], counts.cohorts[:, 0]
    np.testing.assert_array_equal(cohorts[1:].sum(axis=-1) + moves[:-1, :, -1].sum(axis=-1), 1000)
    np.testing.assert_array_equal(cohorts[1:, 3:], moves[:-1, :, 3:-1].sum(axis=1))
    entrants = (cohorts[1:, :3] - moves[:-1, :, :3].sum(axis=1)).sum(axis=0)
    np.testing.assert_allclose(entrants / entrants.sum(), REENTRY, atol=0.03)


@given(st.integers(1, 3), st.integers(0, 2), st.integers(0, 10**6))
def test_the_systematic_variance_solves_lyapunovs_equation(factors, lags, seed):
    rng = np.random.default_rng(seed)
    transition = rng.normal(size=(factors, factors))
    transition *= 0.9 / np.linalg.norm(transition, 2)
    sensitivity = rng.normal(size=(4, lags + 1, factors))
    dynamics, flat = factor_dynamics(transition[None], lags), sensitivity.reshape(4, -1)
    whole = linalg.solve_discrete_lyapunov(dynamics.transition[0], dynamics.innovation[0])
    np.testing.assert_allclose(whole[:factors, :factors], np.eye(factors), atol=1e-10)
    found = systematic_variance(
        mg.preset("probit", factors=factors, lags=lags), sensitivity, transition
    )
    expected = [
        np.diag(flat @ covariance @ flat.T) for covariance in (whole, dynamics.innovation[0])
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.fixture(scope="module")
def with_series():
    layout = mg.models.portfolio(dict.fromkeys(DESIGN.layout.ratings, 60), "2001", 8, (), "xy")
    known = replace(DESIGN, model=DESIGN.model.with_options(covariates=None), layout=layout)
    counts = mg.simulate(known, seed=1).counts.without("2004")
    return replace(counts, covariates=5 * counts.covariates + 3)


@pytest.mark.tour
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_graph_has_the_processs_likelihood_and_dynamics(options, with_series):
    model, counts = mg.preset("probit", **options), with_series
    target = model.log_density(counts)
    graph, density = target.graph, Density(target)
    positions = density.start + np.random.default_rng(2).normal(0, 0.3, (1, 2, len(density.start)))
    draws = {key: value.to_numpy()[0] for key, value in density.variables(positions).items()}
    process = model.process(draws, counts)
    drivers = process.drivers(process.path)
    expected = sum(
        process.fitted_log_likelihood(counts, t, drivers[:, [t]]).sum(axis=(1, 2, 3))
        for t in range(8)
    )
    values = {variable: variable.type() for variable in graph.free_RVs}
    observed = graph.rvs_to_values[graph["counts"]]
    terms = conditional_logp(values | {graph["counts"]: observed})
    outputs = [terms[observed].sum()]
    if model.factors:
        outputs.append(terms[values[graph["factor_raw"]]].sum())
    own = [draws[variable.name] for variable in values]
    run = program(list(values.values()), [d[0] for d in own], without_checks(graph, outputs))
    found = run(np.hstack([d.reshape(2, -1) for d in own]))
    np.testing.assert_allclose(found[0], expected, rtol=1e-9)
    if model.factors:
        dynamics, path, size = process.dynamics, process.path[0], model.factors
        innovations = (path[1:] - path[:-1] @ dynamics.transition[0].T)[:, :size]
        prior = stats.multivariate_normal(cov=dynamics.stationary.covariance[0]).logpdf(path[0])
        prior += (
            stats.multivariate_normal(cov=dynamics.innovation[0, :size, :size])
            .logpdf(innovations)
            .sum()
        )
        assert found[1][0] == pytest.approx(prior)


def test_the_counts_are_drawn_from_the_terms_of_the_equation(with_series):
    parents = ModelGraph(mg.preset("probit").build(with_series)).make_compute_graph()
    terms = {"thresholds", "level", "volatility", "sensitivity", "factor", "coefficient"}
    assert parents["counts"] == terms
    assert parents["factor_raw"] == {"persistence_raw"}
    assert not parents["bands_raw"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 1.5}, "factors cannot be 1.5"),
        ({"factors": 0, "lags": 1}, "lags need a latent factor"),
        ({"factors": 2, "sensitivities": "common"}, "need sensitivities by rating"),
        ({"normalisation": "paper"}, "choose from volatility"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(mg.InputError, match=message):
        mg.preset("probit", **options)


@pytest.mark.parametrize("period", [0, 5, 7])
def test_a_left_out_factor_with_lags_heeds_the_later_counts(period, with_series):
    model, rng = mg.preset("probit", lags=2, covariates=None), np.random.default_rng(0)
    lagged = {"lagged_sensitivity": rng.normal(0, 0.2, (7, 2))}
    known = replace(DESIGN, model=model, parameters=DESIGN.parameters | lagged, layout=with_series)
    simulation = mg.simulate(known, seed=1)
    counts, states = simulation.counts, simulation.path[None]
    draws = known.draws | {"factor": states[..., 0], "lagged_factor": states[..., 1:]}
    process, grid = model.process(draws, counts), np.linspace(-5, 5, 2001)
    log_density = stats.norm.logpdf(grid, 0.4 * states[0, period, 1], 0.84**0.5)
    for later in range(period + 1, min(period + 3, 8)):
        moved = np.repeat(states[:, [later]], len(grid), axis=1)
        moved[..., later - period] = grid
        rows = process.fitted_log_likelihood(counts, later, process.drivers(moved))
        log_density += rows[0].sum(axis=(1, 2))
    if period < 7:
        log_density += stats.norm.logpdf(states[0, period + 1, 0], 0.4 * grid, 0.84**0.5)
    weights, law = special.softmax(log_density), process.left_out(period)
    np.testing.assert_allclose(law.mean[0], [weights @ grid, *states[0, period, 1:]], atol=0.01)
    variance = weights @ grid**2 - (weights @ grid) ** 2
    np.testing.assert_allclose(law.covariance[0], np.diag([variance, 0, 0]), rtol=0.03)


def test_defaults_beyond_the_reach_of_shared_thresholds_bring_a_caution():
    model = mg.preset("probit")
    assert "from AA, A, BBB, BB, where 224 were seen" in model.cautions(mg.datasets.sp_annual())[0]
    assert not model.cautions(mg.simulate(DESIGN, seed=1).counts)


@pytest.mark.slow
def test_prior_paths_have_unit_variance_and_their_own_transition(with_series):
    graph = mg.preset("probit", factors=2).build(with_series)
    mode = pytensor.compile.Mode(linker="py", optimizer="minimum_compile")
    path, transition = pm.draw([graph["factor"], graph["persistence"]], 2000, 1, mode=mode)
    innovations = path[:, -1] - np.matvec(transition, path[:, -2])
    np.testing.assert_allclose(np.cov(path[:, -1].T), np.eye(2), atol=0.1)
    np.testing.assert_allclose(innovations.T @ path[:, -2] / 2000, 0, atol=0.07)


@pytest.mark.slow
def test_the_default_fit_converges_on_sp_annual_and_gives_every_result(cli, tmp_path):
    fit, other = tmp_path / "nuts.nc", tmp_path / "ml.nc"
    done = cli("fit", "sp-annual", "--model", "probit", "--seed", 1, "-o", fit, "--format", "csv")
    assert done.table()["converged"].item()
    assert cli("fit", "sp-annual", "--model", "probit", "--method", "ml", "-o", other).status == 0
    assert np.isfinite(cli("compare", fit, other, "--format", "csv").table()["elpd"]).all()
    for command in (["correlations", "--kind", "default"], ["forecast", "--horizon", 3]):
        assert np.isfinite(
            cli(command[0], fit, *command[1:], "--format", "csv").table()["mean"]
        ).all()
    assert cli("report", fit, other, "-o", tmp_path / "report.html").status == 0
