"""The beta model against the closed forms of sections 3.1.2 and 4.2."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import migrato as mg
from migrato.diagnostics import correlations, joint_probabilities
from migrato.inference.derived import Sample
from migrato.inference.needs import Need
from migrato.models import Truth, portfolio
from migrato.models.families.rows.process import DirichletProcess

MEAN = np.array([[0.8, 0.12, 0.05, 0.03], [0.15, 0.6, 0.18, 0.07], [0.05, 0.2, 0.55, 0.2]])
CONCENTRATION = np.array([30.0, 12.0, 6.0])
ALIKE = 1 / (1 + CONCENTRATION)
KNOWN = Truth(
    mg.preset("beta"),
    {"mean_row": MEAN, "concentration": CONCENTRATION},
    portfolio({"A": 300, "B": 200, "C": 100}, periods=60),
)
UP, DOWN = [("B", "A"), ("C", "B")], [("A", "B"), ("B", "C"), ("C", "D")]


@pytest.fixture(params=["closed form", "sampling"])
def tolerance(request, monkeypatch):
    """Without its closed form, the model takes the route that any other does."""
    if request.param == "closed form":
        return 1e-9
    monkeypatch.setattr(DirichletProcess, "row_moments", lambda _: None)
    return 1e-3


@pytest.fixture(scope="module")
def fitted():
    return mg.fit("beta", mg.simulate(KNOWN, seed=1).counts, seed=1, progress=False)


def only(result):
    return result.to_numpy()[0, 0]


def test_migration_correlations_are_those_of_section_4_2(tolerance):
    found = only(correlations(mg.assume(KNOWN), "migration", moves=[*UP, *DOWN]))
    np.testing.assert_allclose(found[:2, :2], np.diag(ALIKE[1:]), atol=tolerance)
    np.testing.assert_allclose(found[2:, 2:], np.diag(ALIKE), atol=tolerance)
    odds = MEAN / (1 - MEAN)
    up_down = np.zeros((2, 3))
    for k in (1, 2):
        # The paper's appendix drops this minus sign.
        up_down[k - 1, k] = -ALIKE[k] * np.sqrt(odds[k, k - 1] * odds[k, k + 1])
    np.testing.assert_allclose(found[:2, 2:], up_down, atol=tolerance)


def test_moves_of_any_size_have_the_same_correlations(tolerance):
    fit = mg.assume(KNOWN)
    np.testing.assert_allclose(only(correlations(fit, "default")), np.diag(ALIKE), atol=tolerance)
    up, down = np.tril(MEAN, -1).sum(axis=1), np.triu(MEAN, 1).sum(axis=1)
    opposed = -ALIKE * np.sqrt(up / (1 - up) * down / (1 - down))
    found = only(correlations(fit, "up-down"))
    np.testing.assert_allclose(found, np.diag(opposed)[1:], atol=tolerance)


@pytest.mark.tour
def test_two_obligors_are_a_markov_chain_as_proposition_2_says(tolerance):
    matrix = np.vstack([MEAN, [0, 0, 0, 1]])
    pair = np.einsum("ka,lb->klab", matrix, matrix)
    for k, row in enumerate(MEAN):
        pair[k, k] += stats.dirichlet.cov(CONCENTRATION[k] * row)
    later = np.linalg.matrix_power(pair.reshape(16, 16), 3).reshape(4, 4, 4, 4)
    found = only(joint_probabilities(mg.assume(KNOWN), "default", horizon=3))
    np.testing.assert_allclose(found, later[:3, :3, 3, 3], atol=tolerance)


def test_with_defaults_alone_survivors_compound_in_their_rating():
    counts = replace(KNOWN.layout, moves=KNOWN.layout.moves[..., :2], defaults_only=True)
    chance = MEAN[:, -1]
    rows = {"mean_row": np.column_stack([1 - chance, chance]), "concentration": CONCENTRATION}
    found = only(joint_probabilities(mg.assume(Truth(KNOWN.model, rows, counts)), horizon=4))
    both_survive = (1 - chance) ** 2 + ALIKE * chance * (1 - chance)
    expected = 1 - 2 * (1 - chance) ** 4 + both_survive**4
    np.testing.assert_allclose(np.diag(found), expected, atol=1e-9)


def test_the_matrix_through_the_cycle_is_the_mean(tolerance):
    found = only(mg.risk.transition_matrix(mg.assume(KNOWN)))
    np.testing.assert_allclose(found[:3], MEAN, atol=tolerance)


def test_the_likelihood_is_scipys_and_sectors_share_their_rows():
    process = KNOWN.model.process(KNOWN.draws, KNOWN.layout)
    moves = np.random.default_rng(1).poisson(4, (2, 3, 4))
    pooled = moves.sum(axis=0)
    exact = stats.dirichlet_multinomial.logpmf(pooled, CONCENTRATION[:, None] * MEAN, pooled.sum(1))
    np.testing.assert_allclose(process.marginal_log_likelihood(pooled[None])[0, 0], exact)
    split = stats.multivariate_hypergeom.logpmf(moves[0], pooled, moves[0].sum(axis=1))
    np.testing.assert_allclose(process.marginal_log_likelihood(moves)[0].sum(axis=0), exact + split)


def test_a_fit_recovers_the_truth(fitted):
    assert fitted.verdict.converged
    for name, value in KNOWN.parameters.items():
        draws = fitted.posterior[name].to_numpy()
        assert np.abs((draws.mean(axis=(0, 1)) - value) / draws.std(axis=(0, 1))).max() < 3
        assert (draws.std(axis=(0, 1)) / value).max() < 0.25


def test_a_periods_matrix_has_its_conjugate_law(fitted):
    found = mg.risk.transition_matrix(fitted, at="2010").to_numpy().reshape(-1, 4, 4)[:, :3]
    shapes = Sample(fitted, needs=[]).process().shapes + fitted.data.moves[9, 0]
    ranks = stats.beta.cdf(found, shapes, shapes.sum(axis=-1, keepdims=True) - shapes)
    assert stats.kstest(ranks.reshape(len(ranks), -1), "uniform").pvalue.min() > 1e-3


def test_a_draws_path_does_not_depend_on_its_chunk(fitted):
    sample = Sample(fitted, 8, needs=[Need.CYCLE])
    np.testing.assert_array_equal(sample.process().path[5], sample.process(slice(5, 6)).path[0])


def test_assumed_parameters_have_no_path():
    with pytest.raises(mg.InputError, match="no path"):
        mg.risk.transition_matrix(mg.assume(KNOWN), at="2010")


def test_cautions_name_the_pds_that_one_volatility_inflates():
    *_, independence, inflated = mg.preset("beta").cautions(mg.datasets.sp_annual())
    assert "different ratings move independently" in independence
    assert "PD of AAA, AA, A well above" in inflated
    assert "PD of" not in str(KNOWN.model.cautions(mg.simulate(KNOWN).counts))
