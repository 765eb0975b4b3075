from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import migrato as mg

FORECAST = ["lower", "upper", "expected", "baseline_lower", "baseline_upper"]


@pytest.fixture(scope="module")
def counts():
    return mg.datasets.sp_annual().select(last=2012).with_covariates(mg.datasets.gdp_growth())


def test_the_future_cannot_change_a_forecast(counts):
    """From 2011 on, every obligor goes somewhere else and growth is quite different."""
    moves, covariates = counts.moves.copy(), counts.covariates.copy()
    moves[-2:], covariates.iloc[-2:] = np.roll(moves[-2:], 1, axis=-1), [[-30.0], [500.0]]
    tables = [
        mg.backtest("p3", data, 2011, draws=100).table
        for data in (counts, replace(counts, moves=moves, covariates=covariates))
    ]
    first, changed = (table.query("period == '2011'") for table in tables)
    pd.testing.assert_frame_equal(first[FORECAST], changed[FORECAST], check_exact=True)
    assert not tables[0][FORECAST].equals(tables[1][FORECAST])
    assert (first["log_score"] > changed["log_score"]).all()


def test_a_static_forecast_is_dirichlet_multinomial():
    counts = mg.simulate(mg.models.truth("static").resized(periods=12), seed=1).counts
    result = mg.backtest("static", counts, counts.periods[-1], horizon="6M")
    assert "3 months, which ends 6 months after" in result.table.attrs["notes"][0]
    table, moves, earlier = (
        result.table,
        counts.moves[-1, 0],
        counts.moves[:-2, 0].sum(axis=0) + 0.5,
    )
    exact = stats.dirichlet_multinomial.logpmf(moves, earlier, moves.sum(axis=-1))
    np.testing.assert_allclose(table["log_score"], exact, atol=0.15)
    assert result.periods["log_score"].item() == pytest.approx(exact.sum(), abs=0.4)
    defaults = stats.betabinom(moves.sum(axis=-1), earlier[:, -1], earlier[:, :-1].sum(axis=-1))
    np.testing.assert_allclose(table["upper"], defaults.ppf(0.95), atol=1)
    np.testing.assert_allclose(table["expected"], defaults.mean(), rtol=0.15)

    plain = stats.multinomial.logpmf(
        moves, moves.sum(axis=-1), earlier / earlier.sum(axis=1)[:, None]
    )
    np.testing.assert_allclose(table["baseline_log_score"], plain)
    for row in result.ratings.itertuples():
        assert row.binomial_p == pytest.approx(
            stats.binomtest(row.observed, row.obligors, row.pd, "greater").pvalue
        )
        assert row.jeffreys_p == pytest.approx(
            stats.beta(row.observed + 0.5, row.obligors - row.observed + 0.5).cdf(row.pd)
        )


def test_known_covariates_are_used_only_when_declared(counts):
    crisis = counts.select(last=2009)
    blind, told = (
        mg.backtest("p1", crisis, 2009, known_covariates=known, draws=200)
        for known in (False, True)
    )
    assert told.table["expected"].sum() > 1.3 * blind.table["expected"].sum()


def test_finished_periods_are_not_fitted_again(counts, tmp_path, monkeypatch):
    first = mg.backtest("static", counts, 2012, draws=20, checkpoints=tmp_path)
    assert "NOT CONVERGED" in repr(first)
    assert "static does not use covariates" in repr(first)
    monkeypatch.setattr("migrato.inference.fitting.fit", None)
    assert mg.backtest("static", counts, 2012, draws=20, checkpoints=tmp_path).table.equals(
        first.table
    )
    with pytest.raises(TypeError, match="not callable"):
        mg.backtest("static", counts.without(2003), 2012, draws=20, checkpoints=tmp_path)


@pytest.mark.parametrize(
    ("start", "message"), [(2001, "fewer than 2 periods"), (2030, "no period 2030")]
)
def test_a_bad_start_is_refused(counts, start, message):
    with pytest.raises(mg.InputError, match=message):
        mg.backtest("p3", counts, start)


def test_a_lag_makes_covariates_known_up_to_that_horizon():
    lagged = mg.datasets.sp_annual().select(2002, 2010).with_covariates("gdp-growth", lag=1)
    for horizon in (1, 2):
        left, declared = (
            mg.backtest("p1", lagged, 2010, horizon=horizon, known_covariates=known, method="ml")
            for known in (False, True)
        )
        assert np.allclose(left.table["expected"], declared.table["expected"]) == (horizon == 1)


def test_several_models_are_ranked_beside_the_simple_forecasts(cli, tmp_path):
    counts = mg.datasets.sp_annual().select(2012, 2018)
    both, alone = (mg.backtest(m, counts, 2017, draws=200) for m in (["static", "beta"], "beta"))
    own = both.table[both.table["model"] == "beta"].drop(columns="model")
    pd.testing.assert_frame_equal(own.reset_index(drop=True), alone.table, check_exact=True)
    ranked = both.models.set_index("model")
    assert ranked.index[2:].tolist() == ["static", "pooled matrix"]
    for name, prefix in (("beta", ""), ("discounted rule", "rule_")):
        assert ranked["log_score"][name] == pytest.approx(alone.periods[f"{prefix}log_score"].sum())
        assert ranked["interval_score"][name] == own[f"{prefix}interval_score"].sum()
    gaps = -both.periods.pivot_table("log_score", "period", "model")[["static"]].sub(
        alone.periods.set_index("period")[
            "log_score" if ranked.index[0] == "beta" else "rule_log_score"
        ],
        axis=0,
    )
    assert ranked["diff_se"]["static"] == pytest.approx(np.ptp(gaps.to_numpy()))
    rating = alone.ratings.set_index("rating").loc["B"]
    assert rating["bias"] == pytest.approx(rating["pd"] - rating["observed"] / rating["obligors"])
    assert ((own["pit"] < 0.05) <= (own["observed"] <= own["lower"])).all()
    assert ((own["pit"] > 0.95) <= (own["observed"] >= own["upper"])).all()

    flags = ["--first", 2012, "--last", 2018, "--from", 2017, "--draws", 200, "--format", "csv"]
    done = cli(
        "backtest", "sp-annual", "--model", "static,beta", "--plot", tmp_path / "p.svg", *flags
    )
    pd.testing.assert_frame_equal(done.table(), both.models, check_dtype=False)
    assert "<svg" in (tmp_path / "p.svg").read_text("utf-8")
