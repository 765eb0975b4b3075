"""Diagnostics from the observed matrices, against the paper, statsmodels and known truths."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf, grangercausalitytests

import migrato as mg
from migrato import diagnostics
from migrato.diagnostics.moments import Moments
from migrato.models import Truth, portfolio
from migrato.models.families.rows.truths import WHOLESALE

# Lower triangles, in units of 0.0001: joint probabilities, and then correlations.
TABLES_7_AND_8 = (
    "225 219 214 244 239 267 269 263 295 326 170 167 187 207 131 199 196 220 243 155 183 "
    "132 130 145 161 102 120 81",
    "21 13 11 11 10 16 8 11 19 27 6 9 17 24 24 0 7 16 26 25 34 -4 3 3 10 11 11 31",
)
TABLES_5_AND_6 = (
    "153 295 574 318 621 673 341 665 721 775 420 816 885 950 1171 249 485 525 565 697 418",
    "18 13 23 5 17 17 0 12 14 16 0 -1 1 2 8 -6 -10 -10 -6 4 20",
)
ROUNDING = 0.00005


@pytest.fixture(scope="module")
def sp():
    return mg.datasets.sp_annual().select(last=2024).with_covariates("gdp-growth")


def counts_of(table):
    table = np.asarray(table)
    layout = portfolio(dict.fromkeys("ABCEFG"[: table.shape[1]], 1), periods=len(table))
    return replace(layout, moves=table[:, None])


def downgrades(counts, rating):
    k = counts.ratings.index(rating)
    return counts.moves[:, 0, k, k + 1 :].sum(axis=-1) / counts.cohorts[:, 0, k]


@pytest.mark.parametrize(("notch", "tables"), [(1, TABLES_7_AND_8), (-1, TABLES_5_AND_6)])
def test_eq_12_ties_the_papers_tables_within_their_rounding(notch, tables):
    joint, published = (np.array(text.split(), float) / 1e4 for text in tables)
    chances = np.diag(WHOLESALE, notch)
    a, b = (chances[index] for index in np.tril_indices(len(chances)))

    def implied(nudge):
        first, second = a - nudge, b - nudge
        return Moments(first, second, joint + nudge - first * second).correlation()

    assert (implied(-ROUNDING) - ROUNDING <= published).all()
    assert (published <= implied(ROUNDING) + ROUNDING).all()


@given(arrays(np.int64, (3, 2, 3), elements=st.integers(1, 4)))
def test_joint_probabilities_count_pairs_of_distinct_obligors(table):
    found = diagnostics.observed_correlations(counts_of(table), "downgrade", joint=True)["mean"]
    shares = []
    for period in table:
        down = [np.repeat(np.arange(3) > k, period[k]) for k in (0, 1)]
        own = [np.mean([x and y for x, y in permutations(row, 2)]) for row in down]
        across = down[0].mean() * down[1].mean()
        shares.append([own[0], across, across, own[1]])
    np.testing.assert_allclose(found, np.mean(shares, axis=0), atol=1e-12)


def test_the_papers_estimator_multiplies_the_observed_matrices(sp):
    rows = sp.moves[:, 0] / sp.cohorts[:, 0, :, None]
    notch = np.diagonal(rows, 1, 1, 2)
    found = diagnostics.observed_correlations(sp, "downgrade", within=1, self_pairs=True)
    sd = np.sqrt(notch.mean(axis=0) * (1 - notch.mean(axis=0)))
    np.testing.assert_allclose(found["mean"], (np.cov(notch.T, ddof=0) / np.outer(sd, sd)).ravel())
    matrices = mg.matrices.square(rows)
    pds = (matrices[:-1] @ matrices[1:])[:, :-1, -1]
    found = diagnostics.observed_correlations(sp, horizon=2, joint=True, self_pairs=True)
    np.testing.assert_allclose(found["mean"], (pds.T @ pds / len(pds)).ravel(), atol=1e-15)


@pytest.mark.parametrize(("kind", "horizon"), [("default", 1), ("up-down", 1), ("default", 3)])
def test_small_cohorts_do_not_bias_the_correlations(kind, horizon):
    rows = {"mean_row": [[0.7, 0.2, 0.1], [0.25, 0.5, 0.25]], "concentration": [19, 9]}
    truth = Truth(mg.preset("beta"), rows, portfolio({"A": 12, "B": 10}, "1", periods=1500))
    counts = mg.simulate(truth, seed=1).counts
    exact = diagnostics.correlations(mg.assume(truth), kind, horizon=horizon).to_numpy().ravel()
    found = diagnostics.observed_correlations(counts, kind, horizon=horizon, interval=0.995)
    assert (found["lower"] < exact).all()
    assert (exact < found["upper"]).all()
    assert (found["upper"] - found["lower"]).max() < 0.06


def test_empty_ratings_gaps_and_unseen_moves_are_marked():
    table = np.tile([[9, 1, 0, 0], [0, 0, 0, 0], [0, 1, 5, 2]], (6, 1, 1))
    table[2], table[0, 2, 3] = 0, 6
    found = diagnostics.observed_correlations(counts_of(table)).set_index(["first", "second"])
    assert found.loc[("A", "A"), "flag"] == "never observed"
    assert found.loc[("B", "C"), "flag"] == "too few periods"
    assert found.loc[("C", "C"), "periods"] == 5
    assert found["mean"].notna().sum() == 1


def test_defaults_in_one_period_give_no_interval(sp):
    found = diagnostics.observed_correlations(sp).set_index(["first", "second"]).loc["AA", "AA"]
    assert found["flag"] == "rarely observed"
    assert np.isnan(found["upper"])


def test_autocorrelations_are_statsmodels(sp):
    found = diagnostics.autocorrelations(sp, 3).query("rating == 'BB' and kind == 'downgrade'")
    series = downgrades(sp, "BB")
    np.testing.assert_allclose(found["autocorrelation"], acf(series, nlags=3)[1:])
    np.testing.assert_allclose(found["p_value"], acorr_ljungbox(series, 3)["lb_pvalue"])


def test_a_constant_matrix_leaves_only_noise():
    table = np.random.default_rng(1).multinomial(
        200, [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2]], (900, 2)
    )
    found = diagnostics.autocorrelations(counts_of(table))
    assert found["noise_share"].min() > 0.88
    assert found["autocorrelation"].abs().max() < 0.1


def test_eigenvalues_are_those_of_the_rates_covariance(sp):
    rows = sp.moves[:, 0] / sp.cohorts[:, 0, :, None]
    down = [rows[:, k, k + 1 : k + 3].sum(axis=-1) for k in range(7)]
    up = [rows[:, k, max(k - 2, 0) : k].sum(axis=-1) for k in range(1, 7)]
    found = diagnostics.principal_components(sp, "rates", within=2)
    expected = np.linalg.eigvalsh(np.cov(down + up))[::-1]
    np.testing.assert_allclose(found.table["eigenvalue"], expected, rtol=1e-8)


@pytest.mark.parametrize("factors", [0, 1, 2])
def test_the_number_of_factors_is_found(factors):
    rng = np.random.default_rng(1)
    paths = rng.standard_normal((80, 2))
    loadings = np.array([[0.2] * 6, [0.18, -0.18] * 3])[:factors]
    shift = paths[:, :factors] @ loadings + 0.05 * rng.standard_normal((80, 6))
    worse = special.ndtr(np.linspace(1.5, -1.5, 6) - shift[..., None])
    rows = -np.diff(worse, prepend=1, append=0)
    found = diagnostics.principal_components(counts_of(rng.multinomial(3000, rows)))
    assert found.factors == factors
    if factors == 1:
        assert np.corrcoef(found.scores["component_1"], paths[:, 0])[0, 1] > 0.98


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("leader", ["series", "rate"])
def test_causality_at_one_lag_is_grangers(sp, leader):
    found = diagnostics.lead_lag(sp).set_index(["rating", "kind", "leader", "lag"])
    pair = np.column_stack([downgrades(sp, "B"), sp.covariates.iloc[:, 0]])
    tests = grangercausalitytests(pair if leader == "series" else pair[:, ::-1], 1)[1][0]
    row = found.loc["B", "downgrade", leader, 1]
    assert row["statistic"] == pytest.approx(tests["lrtest"][0])
    assert row["p_value"] == pytest.approx(tests["ssr_ftest"][1])


def test_a_lead_of_two_periods_is_found_in_any_units():
    rng = np.random.default_rng(1)
    series = rng.standard_normal(62)
    defaults = rng.binomial(2000, special.expit(-3 - 0.3 * series[:-2]))
    counts = counts_of(np.column_stack([2000 - defaults, defaults])[:, None])
    plain, scaled = (
        diagnostics.lead_lag(replace(counts, covariates=pd.DataFrame({"x": x}, counts.periods)))
        for x in (series[2:], 1e9 * series[2:] + 1e12)
    )
    strong = plain[plain["q_value"] < 0.01]
    assert strong[["leader", "lag"]].to_numpy().tolist() == [["series", 2]]
    assert strong["partial_correlation"].item() < -0.8
    np.testing.assert_allclose(scaled["statistic"], plain["statistic"], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "column"),
    [
        ("correlations sp-annual --kind up-down --horizon 2 --within 1", "mean"),
        ("correlations sp-annual --kind migration --move BB,B --move B,D", "upper"),
        ("correlations sp-annual-defaults --horizon 3 --joint", "mean"),
        ("autocorrelations sp-annual-defaults", "autocorrelation"),
        ("factors sp-annual", "chance"),
        ("regression sp-annual --last 2024 --covariates gdp-growth", "r_squared"),
        ("factors sp-annual-defaults --of rates --unit-variance --show scores", "component_1"),
        ("lead-lag sp-annual --last 2024 --covariates gdp-growth", "q_value"),
    ],
)
def test_the_command_prints_each_tool(cli, arguments, column):
    result = cli("observed", *arguments.split(), "--format", "csv")
    assert result.status == 0
    assert result.table()[column].notna().mean() > 0.7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("regression sp-annual", "needs a macroeconomic series"),
        ("regression sp-annual --last 2005 --covariates gdp-growth --factors 5", "at most 4"),
        ("correlations sp-annual --horizon 6M", "whole number of periods"),
        ("lead-lag sp-annual", "need a macroeconomic series"),
        ("factors sp-annual --last 2002", "need 5 periods, and this has 3"),
        ("factors sp-annual --within 2", "use the scale rates"),
        ("autocorrelations sp-annual --lags 0", "lags must be a whole number"),
        ("correlations sp-annual --horizon 25", "need 27 periods"),
        ("correlations sp-annual --within 1", "not the kind default"),
        ("correlations sp-annual --kind migration --move BB", "two names"),
        ("correlations sp-annual-defaults --kind upgrade", "records only defaults"),
    ],
)
def test_the_command_refuses_what_the_data_cannot_give(cli, arguments, message):
    result = cli("observed", *arguments.split())
    assert result.status == 2
    assert message in result.err


def test_the_regression_on_factors_is_statsmodels(sp):
    other = pd.DataFrame({"trend": np.arange(25.0) ** 2}, sp.covariates.index)
    counts = replace(sp, covariates=sp.covariates.join(other)).without("2010")
    table = diagnostics.factor_regression(counts, 3)
    scores = diagnostics.principal_components(counts).scores.set_index("period")
    design = np.c_[np.ones(24), scores.iloc[:, :3]]
    for name, series in counts.covariates.items():
        theirs, ours = OLS(series.drop("2010"), design).fit(), table[table["series"] == name]
        expected = np.c_[theirs.params, theirs.bse, theirs.pvalues]
        np.testing.assert_allclose(ours[["coefficient", "se", "p_value"]], expected)
        np.testing.assert_allclose(ours["r_squared"], theirs.rsquared)
        np.testing.assert_allclose(ours["adjusted_r_squared"], theirs.rsquared_adj)


def test_a_horizon_may_be_a_length():
    with pytest.warns(mg.MigratoWarning):
        counts = mg.read("sp-halfyear")
    table = diagnostics.observed_correlations(counts, horizon="1Y")
    pd.testing.assert_frame_equal(table, diagnostics.observed_correlations(counts, horizon=2))
    assert "The horizon is 1 year; a period is 6 months." in table.attrs["notes"]
