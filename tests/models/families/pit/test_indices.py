from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import migrato as mg
from migrato.models.families.pit.cycle import Cycle
from migrato.models.families.pit.indices import Roles, standardised
from migrato.models.families.pit.rates import realised_matrices, usual_rates

PIT = mg.preset("pit")
SP = mg.datasets.sp_annual()
CYCLE = Cycle(
    np.array([1, 0, 2]),
    np.array([2, 5, 3]),
    *np.array([[0.9, 0.8, 0.7], [-0.1, 0.05, 0], [-0.6, -0.2, 0.3], [0.2, 0.3, 0.4]])[:, None],
    np.array([[[1, 0.3, 0], [0.3, 1, -0.2], [0, -0.2, 1]]]),
)


def by_equation_1(history, shocks):
    values = list(history)
    for shock in shocks:
        last = values[-1]
        average = np.array([np.mean(values[-n:], axis=0)[i] for i, n in enumerate(CYCLE.window)])
        change = (CYCLE.persistence[0] - 1) * last + CYCLE.spillover[0] * last[CYCLE.partner]
        values.append(last + change + CYCLE.momentum[0] * (average - last) + shock)
    return np.array(values)


def state_of(series, steps):
    return np.r_[series[-steps:].mean(axis=0), CYCLE.lags(series, np.array([len(series)]))[0]]


@pytest.mark.parametrize("steps", [1, 3, 12])
def test_a_periods_dynamics_are_equation_1_repeated(steps):
    history, calm = np.random.default_rng(0).normal(size=(12, 3)), np.zeros((steps, 3))
    dynamics = CYCLE.by_period(steps)
    expected = state_of(by_equation_1(history, calm), steps)
    np.testing.assert_allclose(dynamics.transition[0] @ state_of(history, steps), expected)
    impulses = np.eye(3 * steps).reshape(-1, steps, 3)
    effects = np.array([state_of(by_equation_1(0 * history, i), steps) for i in impulses])
    covariance = CYCLE.correlation[0] * np.outer(*[CYCLE.innovation_sd[0]] * 2)
    expected = effects.T @ np.kron(np.eye(steps), covariance) @ effects
    np.testing.assert_allclose(dynamics.innovation[0], expected, atol=1e-12)


def test_the_radius_is_the_largest_root_and_finds_the_papers_unit_root():
    def radius(window, persistence, momentum):
        values = np.array([persistence, 0, momentum, 1])[:, None, None]
        return Cycle(np.array([0]), np.array([window]), *values, np.ones((1, 1, 1))).radius()[0]

    assert radius(2, 0.959, -0.6054) == pytest.approx(np.roots([1, -1.2617, 0.3027]).max())
    assert radius(23, 1, -0.0426) == pytest.approx(1)


def test_sector_indices_are_logits_orthogonal_to_the_global_one():
    logits = np.random.default_rng(0).normal(size=(50, 2)) @ [[1, 0.8], [0, 0.3]] - 6
    table = pd.DataFrame(special.expit(logits), columns=["all", "banks"])
    series, location, spread = standardised(table, Roles(("all", "banks")))
    np.testing.assert_allclose(location[0] + spread[0] * series[:, 0], logits[:, 0])
    np.testing.assert_allclose(series.T @ series / 50, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(series.mean(axis=0), 0, atol=1e-12)


def dated(name, frequency, start="1995-01-01", seed=0):
    dates = pd.date_range(start, "2025-12-31", freq=frequency)
    return pd.DataFrame({"date": dates, name: np.random.default_rng(seed).normal(size=len(dates))})


def test_daily_values_become_monthly_means_with_the_history_that_all_series_have():
    daily, monthly = dated("vix", "B"), dated("activity", "MS", "1997-05-01")
    indices = PIT.indices(SP.with_covariates(daily, monthly))
    assert (indices.steps, indices.table.index[0]) == (12, "1998")
    means = daily.set_index("date")["vix"]["1998":].resample("MS").mean()
    np.testing.assert_allclose(indices.table["vix"], means)
    np.testing.assert_allclose(indices.table["activity"], monthly["activity"][8:])


def test_the_coarsest_series_sets_the_frequency():
    assert PIT.indices(SP.with_covariates(dated("a", "MS"), dated("b", "QS"))).steps == 4
    assert (
        PIT.indices(SP.select(last=2024).with_covariates(dated("a", "MS"), "gdp-growth")).steps == 1
    )


def test_a_lag_shifts_the_months_too():
    monthly = dated("a", "MS")
    table = PIT.indices(SP.with_covariates(monthly, lag=1)).table
    np.testing.assert_allclose(table["a"][-12:], monthly["a"][-24:-12])


def test_nothing_after_the_last_period_is_seen():
    monthly = dated("a", "MS")
    changed = monthly.assign(a=monthly["a"].where(monthly["date"] < "2011", 99))
    one, other = (PIT.indices(SP.with_covariates(m).select(last=2010)) for m in (monthly, changed))
    np.testing.assert_array_equal(one.series, other.series)


def test_units_do_not_change_the_regressors():
    monthly = dated("a", "MS")
    one, other = (
        PIT.indices(SP.with_covariates(monthly.assign(a=scale * monthly["a"] + shift)))
        for scale, shift in [(1, 0), (1000, 5)]
    )
    np.testing.assert_allclose(one.regressors("default"), other.regressors("default"))


def test_without_covariates_the_regressor_is_the_pooled_rate():
    obligors = (SP.cohorts + SP.withdrawn).sum(axis=(1, 2))
    rate = (SP.moves[..., -1].sum(axis=(1, 2)) + 0.5) / (obligors + 1)
    regressors = PIT.indices(SP).regressors("default")
    np.testing.assert_allclose(regressors["pooled default rate"], (rate - rate.mean()) / rate.std())


def test_a_gap_is_interpolated_and_said_to_be():
    counts = SP.without(2009)
    logits = special.logit(PIT.indices(counts).table.loc["2008":"2010"].to_numpy())
    np.testing.assert_allclose(logits[1], (logits[0] + logits[2]) / 2)
    assert "The pooled rates are interpolated in 2009." in PIT.cautions(counts)


def test_a_rating_without_defaults_gets_a_stated_rate_no_worse_than_the_next():
    usual = usual_rates(SP, "default")
    assert usual[0] == usual[1] == pytest.approx(2 / 824 / 26)
    assert any("Nobody defaults from AAA." in text for text in PIT.cautions(SP))


def test_realised_matrices_are_products_and_stop_at_gaps_and_at_the_end():
    table = SP.to_xarray().to_numpy()
    steps = np.tile(np.eye(9), (26, 1, 1))
    steps[:, :7] = table / table.sum(axis=-1, keepdims=True)
    found = realised_matrices(SP.without(2010), [1, 3])
    np.testing.assert_allclose(found[2, 1], (steps[3] @ steps[4] @ steps[5])[:7, :8])
    assert np.flatnonzero(np.isnan(found[:, 0]).any(axis=(1, 2))).tolist() == [9]
    assert np.flatnonzero(np.isnan(found[:, 1]).any(axis=(1, 2))).tolist() == [7, 8, 9, 23, 24]


def many(count):
    values = np.random.default_rng(0).normal(size=(26, count))
    return SP.with_covariates(pd.DataFrame(values, SP.periods, [f"x{i}" for i in range(count)]))


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (SP.select(last=2005), {}, "6 values, and their dynamics need 8"),
        (many(9).select(last=2009), {}, "10 periods are too few for 9 indices"),
        (replace(SP, moves=SP.moves * (np.arange(8) < 7)), {}, "nobody defaults"),
        (mg.read("sp-annual-defaults"), {}, "needs moves between at least 2 ratings"),
        (many(1), {"default_indices": "x0"}, "x0 must be a probability .* in 2001"),
        (many(1), {"default_indices": "pd"}, "no covariate pd; there are x0"),
        (many(1), {"proxies": "Aaa:x0"}, "names the rating Aaa"),
        (SP, {"proxies": "AAA"}, "RATING:COVARIATE"),
        (SP, {"band": 0}, "band must be a whole number"),
        (SP, {"paths": 1.5}, "paths must be a whole number"),
        (SP, {"horizons": (1, "x")}, "horizons must be a whole number"),
        (SP, {"softness": "x"}, "softness must lie between"),
        (SP, {"selection": "ridge"}, "selection cannot be"),
    ],
)
def test_bad_input_is_refused(counts, options, message):
    with pytest.raises(mg.InputError, match=message):
        mg.preset("pit", **options).check(counts)


def test_indices_that_miss_the_span_are_refused():
    with pytest.raises(mg.InputError, match=r"does not cover 2000, 2001.*--first 2002"):
        SP.with_covariates(dated("a", "MS", "2001-03-01"))
