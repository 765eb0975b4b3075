from dataclasses import replace

import numpy as np
import pytest

import migrato as mg
from migrato.inference.estimators.pit.migration import horizons_for
from migrato.inference.estimators.pit.modes import Search
from migrato.inference.estimators.pit.self_normalised import (
    critical_value,
    normaliser,
    recursive_estimates,
    standard_error,
)
from migrato.inference.pit import Panel, fit_migration, panel_of
from migrato.models.families.pit.band import Band, obeys_beliefs
from migrato.models.families.pit.truths import paper_truth

TRUTH = paper_truth(mg.preset("pit"), all_indices=True)
A, B = TRUTH.parameters["weight"], TRUTH.parameters["sensitivity"]


@pytest.fixture(scope="module")
def counts():
    return mg.simulate(TRUTH, seed=1).counts


@pytest.fixture(scope="module")
def panel(counts):
    return panel_of(TRUTH.model, TRUTH.draws, counts)


def test_the_panel_has_the_papers_size_and_the_same_futures_for_the_same_seed(counts, panel):
    assert panel.horizons == [1, 2, 4, 6, 8, 10]
    assert panel.futures.shape == (31, 100, 10, 3, 7)
    np.testing.assert_array_equal(panel_of(TRUTH.model, TRUTH.draws, counts).futures, panel.futures)


def test_the_estimators_spot_matrices_are_those_that_forecasts_give(counts):
    model = TRUTH.model.with_options(paths=1000, horizons=(1, 4))
    ours = panel_of(model, TRUTH.draws, counts).spot(Band(7, 2), A, B)[17]
    parameters = {**TRUTH.parameters, "error": np.zeros((32, 2, 7))}
    fit = mg.assume(replace(TRUTH, parameters=parameters, layout=counts))
    theirs = mg.risk.spot_matrices(fit, 2, as_of="2008H2", paths=1000).sel(horizon=[0.5, 2])
    np.testing.assert_allclose(ours, theirs.to_numpy()[0, 0, :, :7, :8], atol=0.003)


@pytest.mark.parametrize("seed", [0, 1, 10])
def test_the_mode_is_table_3_where_the_matrices_are_almost_exact(panel, seed):
    band, few = (
        Band(7, 2),
        replace(panel, realised=panel.realised[:8], futures=panel.futures[:8, :16]),
    )
    exact = few.spot(band, A, B)
    noise = np.random.default_rng(seed).normal(0, 1e-5, exact.shape)
    a, b = Search(TRUTH.model, band, replace(few, realised=exact + noise)).mode()
    np.testing.assert_allclose(a, A, atol=3e-4)
    np.testing.assert_allclose(b[A > 0.002], B[A > 0.002], atol=0.02)


@pytest.mark.slow
def test_the_mode_nears_table_3_on_a_long_simulated_history():
    known = TRUTH.resized(periods=1200)
    counts = mg.simulate(known, seed=1).counts
    panel = panel_of(known.model.with_options(paths=32, horizons=(1, 2, 4)), known.draws, counts)
    a, b = Search(known.model, Band(7, 2), panel).mode()
    common = A > 0.01
    np.testing.assert_allclose(a[common], A[common], rtol=0.15)
    np.testing.assert_allclose(b[common], B[common], atol=0.15)


def test_the_recursive_estimates_are_the_modes_of_the_first_origins(panel):
    band, few = (
        Band(7, 2),
        replace(panel, realised=panel.realised[:9], futures=panel.futures[:9, :16]),
    )
    search = Search(TRUTH.model, band, few)
    mode, estimates = search.mode(), recursive_estimates(search, 8)
    shorter = Search(
        TRUTH.model, band, replace(few, realised=few.realised[:8], futures=few.futures[:8]), few
    )
    shorter.position, shorter.axes = search.position, search.axes
    np.testing.assert_allclose(estimates[1], mode, atol=0.02)
    np.testing.assert_allclose(
        estimates[0], shorter.at(shorter.optimised(search.position))[1], atol=0.02
    )
    assert np.abs(estimates[0] - estimates[1]).max() > 0.02


def test_simulated_residuals_are_like_those_of_simulated_counts(counts, panel):
    """Over one period, by cell: the histories of `migrato.simulate` share no code with them."""
    band, rng, known = Band(7, 2), np.random.default_rng(0), TRUTH.resized(periods=400)
    ours = np.concatenate([panel.simulate(band, np.array([A, B]), rng)[:, 0] for _ in range(12)])
    model = known.model.with_options(paths=16, horizons=(1,))
    long = panel_of(model, known.draws, mg.simulate(known, seed=1).counts)
    theirs, common = (
        (long.realised - long.spot(band, A, B))[:, 0],
        np.c_[A > 0.01, np.arange(7) > 4],
    )
    np.testing.assert_allclose(ours.std(axis=0)[common], theirs.std(axis=0)[common], rtol=0.3)
    assert (np.abs(ours.mean(axis=0)) < 0.25 * ours.std(axis=0))[common].all()


def test_critical_values_match_a_simulated_brownian_bridge():
    rng = np.random.default_rng(0)
    walk = rng.standard_normal((20_000, 200)).cumsum(axis=1)
    means = (walk / np.arange(1, 201)).T
    ratios = means[-1] ** 2 / normaliser(means)
    for interval in (0.5, 0.9, 0.95):
        assert np.mean(ratios < critical_value(interval)) == pytest.approx(interval, abs=0.01)


def test_self_normalised_errors_are_right_for_overlapping_terms():
    news = np.random.default_rng(0).standard_normal((405, 3000))
    terms = sum(news[lag : lag + 400] for lag in range(6))
    means = terms.cumsum(axis=0) / np.arange(1, 401)[:, None]
    assert np.sqrt(np.mean(standard_error(normaliser(means)) ** 2)) == pytest.approx(0.3, rel=0.05)
    held = means[-1] ** 2 < critical_value(0.9) * normaliser(means)
    assert held.mean() == pytest.approx(0.9, abs=0.025)


@pytest.fixture(scope="module")
def stage(panel):
    return fit_migration(panel, seed=1)


@pytest.mark.slow
def test_independent_runs_agree_at_the_papers_size(stage):
    assert stage.verdict.converged
    assert obeys_beliefs(*(stage.posterior[n].to_numpy() for n in ("weight", "sensitivity"))).all()


@pytest.mark.slow
def test_the_intervals_hold_table_3_at_the_papers_size(stage, panel):
    table, at = stage.table, list(panel.ratings).index
    cells = table[["parameter", "from", "to"]].to_numpy()
    true = np.array([TRUTH.parameters[name][at(row), at(to)] for name, row, to in cells])
    assert len(table) == 44
    held = ((table["lower"] <= true) & (true <= table["upper"])).mean()
    assert held >= 0.75


def test_horizons_leave_enough_origins():
    annual = mg.datasets.sp_annual()
    assert horizons_for(mg.preset("pit"), annual) == [1, 2, 3, 4, 5]
    assert horizons_for(mg.preset("pit"), annual.select(last=2007)) == [1, 2, 3, 4]
    with pytest.raises(mg.InputError, match="allow horizons up to 22, and not 25"):
        horizons_for(mg.preset("pit", horizons=(1, 25)), annual)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {"realised": 100 * p.realised}, "fractions"),
        (lambda p: {"realised": p.realised[..., :-1]}, "have shape"),
        (lambda p: {"realised": np.nan * p.realised}, "4 origins, and has 0"),
        (lambda p: {"futures": p.futures[:, :, :9]}, "futures have shape"),
        (lambda p: {"futures": -p.futures}, "zero or more"),
        (lambda p: {"horizons": [0.5, 1, 2, 3, 4, 5]}, "whole periods"),
    ],
)
def test_a_bad_panel_is_refused(panel, change, message):
    assert isinstance(panel, Panel)
    with pytest.raises(mg.InputError, match=message):
        fit_migration(replace(panel, **change(panel)))


def test_the_thinned_panel_keeps_each_steps_mean_and_nearly_its_spread(panel):
    thinned = panel.thinned(Band(7, 2), A, B)
    assert thinned.futures.shape[1] == 32
    np.testing.assert_allclose(thinned.futures.mean(axis=1), panel.futures.mean(axis=1))
    spreads = [found.futures[..., 0, :].std(axis=1).mean() for found in (thinned, panel)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.03)


def test_the_thinned_density_follows_the_whole_one_across_its_bulk(panel):
    band, rng = Band(7, 2), np.random.default_rng(0)
    short = replace(panel, realised=panel.realised[:12], futures=panel.futures[:12])
    whole = Search(TRUTH.model, band, short)
    whole.mode()
    few = whole.thinned(rng)
    points = whole.position + 0.7 * rng.normal(size=(50, 44)) @ whole.axes.T
    plain, regressed = (
        np.std([quick.at(point)[0] - whole.at(point)[0] for point in points])
        for own in (replace(few, slopes=None), few)
        for quick in [Search(TRUTH.model, band, own, like=whole.panel)]
    )
    assert regressed < min(plain / 2, 1)
