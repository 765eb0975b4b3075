from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats

import migrato as mg
from migrato.data import Histories
from migrato.diagnostics import likelihood_ratio_tests
from migrato.inference.estimators.intensity import poisson
from migrato.inference.estimators.intensity.log_intensities import LogIntensities
from migrato.inference.estimators.probit.linearised import duration_moves


@pytest.fixture(scope="module")
def two_series(observed):
    noise = np.random.default_rng(1).normal(50, 10, 32)
    return observed.with_covariates(pd.DataFrame({"noise": noise}, observed.periods))


def test_ml_and_its_tests_are_statsmodels_poisson_regressions(two_series):
    fit = mg.fit("intensity", two_series, method="ml", seed=1)
    tests = likelihood_ratio_tests("intensity", two_series).set_index(["from", "to"])
    flagged = {move for moves in fit.settings["flagged_moves"].values() for move in moves}
    design = sm.add_constant(two_series.covariates - two_series.covariates.mean()).to_numpy()
    moves, exposure = fit.model.moves(two_series), two_series.exposure
    assert len(moves) - len(flagged) >= 20
    for label, i, j in zip(moves.labels, moves.origin, moves.target, strict=True):
        if label in flagged:
            continue
        events, years = exposure.events[:, 0, i, j], exposure.years_at_risk[:, 0, i]
        full, null = (
            sm.GLM(events, columns, sm.families.Poisson(), exposure=years).fit(tol=1e-13)
            for columns in (design, design[:, :1])
        )
        point, draws = fit.idata["point_estimate"].sel(move=label), fit.posterior.sel(move=label)
        ours = [np.log(point["baseline"].item()), *point["coefficient"].to_numpy()]
        np.testing.assert_allclose(ours, full.params, atol=1e-6)
        np.testing.assert_allclose(draws["coefficient"].std("draw")[0], full.bse[1:], rtol=1e-4)
        if events.sum() > 5:
            assert draws["baseline"].mean().item() == pytest.approx(np.exp(ours[0]), rel=1e-4)
        test = tests.loc[tuple(label.split("→"))]
        assert test["statistic"] == pytest.approx(2 * (full.llf - null.llf), abs=1e-7)
        assert test["p_value"] == pytest.approx(stats.chi2.sf(test["statistic"], 2))
    assert tests.loc[("AAA", "D"), "flag"] == "never observed"
    assert np.isnan(tests.loc[("AAA", "D"), "p_value"])


def test_the_constant_generator_gives_the_twenty_firms_duration_matrix():
    rows = [(n, "2000-12-31", "AB"[n >= 10]) for n in range(20)]
    rows += [(0, "2001-01-31", "B"), (10, "2001-02-28", "A"), (11, "2001-06-30", "D")]
    frame = pd.DataFrame(rows, columns=["id", "date", "rating"])
    counts = Histories.from_frame(frame, scale="A,B", default="D", end="2001-12-31").to_counts("6M")
    point = mg.fit("intensity", counts, method="ml", seed=1).idata["point_estimate"]
    known = mg.models.Truth(mg.preset("intensity"), {"baseline": point["baseline"]}, counts)
    matrix = mg.risk.matrix_between(mg.assume(known), "2000-12-31", "2001-12-31")[0, 0, :2]
    expected = [[0.908671, 0.086575, 0.004754], [0.089586, 0.816074, 0.094340]]
    np.testing.assert_allclose(matrix, expected, atol=1e-6)


@given(st.lists(st.integers(0, 2), min_size=3, max_size=8).filter(any))
def test_one_covariate_separates_when_all_jumps_fall_at_one_end(events):
    events, series = np.array(events, float), np.linspace(-1.5, 1.5, len(events))[:, None]
    found = poisson.log_linear_intensity(events, np.ones(len(events)), series)
    at_an_end = not events[1:].any() or not events[:-1].any()
    assert poisson.is_separated(events, sm.add_constant(series)) == at_an_end
    if at_an_end:
        assert found.flag == "separation"
        bound = events.sum() * (np.log(events.sum()) - 1)
        assert found.log_likelihood == pytest.approx(bound, abs=1e-6)


def assert_only_zeros_are_flagged_as_held(fit):
    table = mg.summarise(fit)
    assert (table["flag"] == "held at zero").any()
    assert table["flag"].str.contains("held at zero").tolist() == (table["sd"] == 0).tolist()


def test_separated_moves_are_held_constant_and_named(two_series):
    fit = mg.fit("intensity", two_series.select(last="2007Q4"), method="ml", seed=1)
    separated = fit.settings["flagged_moves"]["separation"]
    assert not fit.posterior["coefficient"].sel(move=separated).any()
    assert any("Separation" in text and separated[0] in text for text in fit.cautions)
    assert_only_zeros_are_flagged_as_held(fit)


def test_collinear_covariates_are_refused_unless_reduced(observed):
    twice = observed.with_covariates(2 * observed.covariates.add_prefix("double_"))
    with pytest.raises(mg.InputError, match="cannot tell activity, double_activity apart"):
        mg.fit("intensity", twice, method="ml")
    assert mg.fit(mg.preset("intensity", components=1), twice, method="ml").verdict.converged


def test_the_kalman_likelihood_is_the_joint_normal_density_and_has_its_gradient(observed):
    counts = observed.select(last="2008Q2").without("2006Q3")
    linear = LogIntensities.of(mg.preset("intensity-latent", factors=2), counts)
    point = linear.start + np.random.default_rng(1).normal(0, 0.2, len(linear.start))
    slopes, loading, persistence = linear.parameters(point)
    lags = abs(np.subtract.outer(range(10), range(10)))
    covariance = sum(
        np.kron(rho**lags, np.outer(column, column))
        for rho, column in zip(persistence, loading.T, strict=True)
    )
    moves = mg.preset("intensity").moves(counts)
    events = moves.pick(counts.exposure.events[:, 0])[:, linear.moves].ravel() + 0.5
    years = counts.exposure.years_at_risk[:, 0, moves.origin[linear.moves]].ravel()
    seen = years > 0
    expected = stats.multivariate_normal.logpdf(
        np.log(events[seen] / years[seen]),
        (linear.known @ slopes.T).ravel()[seen],
        (covariance + np.diag(1 / events))[np.ix_(seen, seen)],
    )
    value, gradient = linear.log_likelihood(point)
    assert value == pytest.approx(expected, rel=1e-10)
    numerical = optimize.approx_fprime(point, lambda at: linear.log_likelihood(at)[0], 1e-7)
    np.testing.assert_allclose(gradient, numerical, atol=1e-3)


def test_kalman_recovers_the_truth_in_a_large_portfolio(simulated):
    known = mg.models.truth("intensity-latent").resized(obligors=60_000)
    counts, path = simulated(known)
    fit = mg.fit("intensity-latent", counts, method="kalman", seed=1, draws=200)
    point, common = fit.idata["point_estimate"], known.parameters["baseline"] > 0.01
    assert fit.verdict.converged
    assert np.corrcoef(point["factor"], path[:, 0])[0, 1] > 0.98
    # The data shows only each loading times the path's own spread, and the intensities it gives.
    effects = (point["loading"] * point["factor"].std()).to_numpy()
    truth = known.parameters["loading"]
    np.testing.assert_allclose(effects[common], truth[common] * path.std(), atol=0.12)
    fitted = fit.posterior["baseline"] * np.exp(fit.posterior["loading"] * fit.posterior["factor"])
    true = known.parameters["baseline"] * np.exp(path * truth)
    ratio = fitted.mean(["chain", "draw", "period"])[common] / true.mean(axis=0)[common]
    np.testing.assert_allclose(ratio, 1, atol=0.1)


def test_kalman_names_the_moves_that_are_too_rare_to_filter(latent):
    fit = mg.fit("intensity-latent", latent[0], method="kalman", seed=1, draws=20)
    (remark,) = [text for text in fit.cautions if "Too rare to filter" in text]
    point = fit.idata["point_estimate"]
    held = point["move"][(point["loading"] == 0) & (point["baseline"] > 0)].to_numpy()
    assert remark.endswith(f"{', '.join(held)}.")
    assert_only_zeros_are_flagged_as_held(fit)


def test_kalman_refuses_thin_data_and_models_without_a_factor(simulated, observed):
    thin = simulated(mg.models.truth("intensity-latent").resized(obligors=100))[0]
    with pytest.raises(mg.InputError, match="once a period or more"):
        mg.fit("intensity-latent", thin, method="kalman")
    with pytest.raises(mg.InputError, match="no latent factor to filter"):
        mg.fit("intensity", observed, method="kalman")


def test_latent_tests_find_the_move_that_ignores_the_cycle(simulated):
    known = mg.models.truth("intensity-latent").resized(periods=16, obligors=10_000)
    moves = known.model.moves(known.layout)
    loading = 0.5 * moves.improvement * (np.array(moves.labels) != "BBB→BB")
    baseline = known.parameters["baseline"] * np.isin(moves.origin, [2, 3, 4])
    known = replace(known, parameters={"baseline": baseline, "loading": loading, "persistence": 0})
    tests = likelihood_ratio_tests("intensity-latent", simulated(known)[0]).set_index(
        ["from", "to"]
    )
    assert tests.loc[("BBB", "BB"), "p_value"] > 0.05
    assert tests.loc[[("A", "BBB"), ("BB", "B"), ("BB", "BBB")], "p_value"].max() < 1e-4
    assert tests.loc[("A", "AAA"), "flag"] in ("too rare", "never observed")


def test_the_duration_filter_takes_each_periods_exponential_and_finds_the_cycle(latent):
    counts, path = latent
    at_risk = counts.exposure.years_at_risk[5, 0, :, None]
    generator = np.pad(counts.exposure.events[5, 0] / at_risk, [(0, 1), (0, 0)])
    matrix = linalg.expm((generator - np.diag(generator.sum(axis=1))) / 4)
    np.testing.assert_allclose(duration_moves(counts)[5], 4 * at_risk * matrix[:-1], atol=1e-9)
    model = mg.preset("probit", link="logit", sensitivities="common")
    fits = [
        mg.fit(model, counts, method=m, seed=1, draws=50) for m in ("duration-kalman", "kalman")
    ]
    ours, by_cohorts = (fit.idata["point_estimate"] for fit in fits)
    assert fits[0].verdict.converged
    assert np.corrcoef(ours["factor"], path[:, 0])[0, 1] > 0.7
    assert 0.9 < np.corrcoef(ours["factor"], by_cohorts["factor"])[0, 1] < 0.9999
    with pytest.raises(mg.InputError, match="needs rating histories"):
        mg.fit("probit", mg.datasets.sp_annual(), method="duration-kalman")


def test_the_iterated_filter_is_not_drawn_towards_zero_where_jumps_are_few(simulated):
    known = mg.models.truth("intensity-latent").resized(periods=400, obligors=1500)
    counts, path = simulated(known)
    linear, true = LogIntensities.of(known.model, counts), known.parameters["loading"] * path.std()
    slopes = []
    for own, found in ((linear, linear.maximum()), linear.iterated()):
        loading = own.parameters(found.point)[1][np.isin(own.moves, linear.moves), 0]
        slopes.append(abs(loading @ true[linear.moves]) / (true[linear.moves] ** 2).sum())
    assert slopes[0] < 0.85
    assert slopes[1] == pytest.approx(1, abs=0.1)
