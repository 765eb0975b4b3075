from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, special

import migrato as mg
from migrato.models.dynamics import Dynamics
from migrato.models.presets import presets
from migrato.models.process import Process

YEAR = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]])


def only(result):
    return result.to_numpy()[0, 0]


def test_the_three_kinds_by_hand(static):
    # B: 0.1, then 0.1 × 0.02 + 0.8 × 0.1 = 0.082 more, among the 0.9 who are left.
    expected = {"cumulative": 0.182, "marginal": 0.082, "forward": 0.082 / 0.9}
    for kind, second in expected.items():
        curve = mg.risk.default_curve(static, 2, kind=kind).sel(rating="B")
        np.testing.assert_allclose(only(curve), [0.1, second])


def test_a_horizon_inside_a_period_is_honoured(static):
    curve = mg.risk.default_curve(static, 2.3)
    assert curve["horizon"].to_numpy().tolist() == [1, 2, 2.3]
    np.testing.assert_allclose(only(curve)[:, -1], linalg.fractional_matrix_power(YEAR, 2.3)[:2, 2])


def test_forward_windows_overlap(static):
    curve = mg.risk.default_curve(static, 2, kind="forward", step="6M", window="1Y")
    assert curve["start"].to_numpy().tolist() == [0, 0.5, 1]
    start, end = (linalg.fractional_matrix_power(YEAR, years)[:2, 2] for years in (0.5, 1.5))
    np.testing.assert_allclose(only(curve)[:, 1], (end - start) / (1 - start))


def test_steps_and_horizons_never_change_a_figure(cyclical):
    monthly = mg.risk.default_curve(cyclical, 40, step="1M", paths=500)
    yearly = mg.risk.default_curve(cyclical, 3, paths=500)
    np.testing.assert_allclose(monthly.sel(horizon=[1, 2, 3]), yearly, rtol=1e-12)
    assert np.diff(monthly, axis=-1).min() > 0
    spots = mg.risk.spot_matrices(cyclical, 1.5, paths=500).sel(to="D", horizon=1.5)
    np.testing.assert_allclose(only(spots)[:2], only(monthly.sel(horizon=1.5)))


@pytest.mark.parametrize(("as_of", "now"), [(None, -1), (2011, -2), ("ttc", None)])
def test_pd_and_default_rate_match_vasicek(cyclical, as_of, now):
    mean, sd = (0, 1) if now is None else (0.7 * now, np.sqrt(1 - 0.7**2))
    shifted = special.ndtri(0.1) - np.sqrt(0.2) * mean
    row = mg.risk.forecast(cyclical, 1, as_of=as_of).iloc[1]
    assert row["mean"] == pytest.approx(
        special.ndtr(shifted / np.sqrt(0.8 + 0.2 * sd**2)), rel=1e-3
    )
    rates = special.ndtr((shifted + np.sqrt(0.2) * sd * special.ndtri([0.05, 0.95])) / np.sqrt(0.8))
    np.testing.assert_allclose(row[["rate_lower", "rate_upper"]].astype(float), rates, rtol=0.04)


def test_the_two_uncertainties_are_told_apart(uncertain):
    row = mg.risk.forecast(uncertain, 1).iloc[1]
    cut, sides = special.ndtri(0.1) / np.sqrt(0.9), special.ndtri([0.05, 0.95])
    expected = special.ndtr((cut + 0.3 * sides) * np.sqrt(0.9))
    np.testing.assert_allclose(row[["lower", "upper"]].astype(float), expected, rtol=0.03)
    expected = special.ndtr(cut + np.hypot(0.3, 1 / 3) * sides)
    np.testing.assert_allclose(row[["rate_lower", "rate_upper"]].astype(float), expected, rtol=0.05)
    assert mg.risk.default_curve(uncertain, 1, realised=True).sizes["draw"] == 8000


def test_intervals_that_are_only_simulation_noise_get_a_caution(uncertain):
    posterior = uncertain.posterior.isel(draw=[0] * 200).assign_coords(draw=np.arange(200))
    alike = replace(uncertain, idata=xr.DataTree.from_dict({"posterior": posterior}))
    assert (
        "For A, B, simulation noise" in mg.risk.forecast(alike, 1, paths=64).attrs["cautions"][-1]
    )
    assert "noise" not in mg.risk.forecast(uncertain, 1, paths=64).attrs["cautions"][-1]


def test_a_mean_that_rests_on_a_few_draws_is_flagged(uncertain):
    posterior = uncertain.posterior.copy(deep=True)
    posterior["thresholds"][0, :, 0] -= 1
    posterior["thresholds"][0, 0, 0] += 4
    counts = replace(uncertain.data, moves=np.ones((12, 1, 2, 3)))
    fit = replace(uncertain, data=counts, idata=xr.DataTree.from_dict({"posterior": posterior}))
    assert mg.risk.forecast(fit, 1)["flag"].tolist() == ["mean rests on a few draws", ""]


def test_the_forward_looking_table_averages_the_years_ahead(cyclical):
    decay = 0.7 ** np.arange(1, 6)
    yearly = special.ndtr((special.ndtri(0.1) + np.sqrt(0.2) * decay) / np.sqrt(1 - 0.2 * decay**2))
    moves = np.array(cyclical.data.moves)
    moves[:, 0, 1] = [[0, 100 - year, year] for year in range(12)]
    table = mg.risk.through_the_cycle(
        replace(cyclical, data=replace(cyclical.data, moves=moves)), 5
    )
    assert table["mean"][1] == pytest.approx(yearly.mean(), rel=0.005)
    np.testing.assert_allclose(table["historical"], [0, (7 + 8 + 9 + 10 + 11) / 500])


def test_the_table_compounds_short_periods_to_a_year(make_fit):
    fit = make_fit(first="2001H1")
    counts = replace(fit.data, moves=np.broadcast_to(np.round(100 * YEAR[:2]), (12, 1, 2, 3)))
    table = mg.risk.through_the_cycle(replace(fit, data=counts), 3)
    np.testing.assert_allclose(table[["mean", "historical"]].T, [[0.046, 0.182]] * 2)


@dataclass(frozen=True, kw_only=True)
class Leaving(Process):
    """Each year a fifth leave, and the rest move by YEAR."""

    def log_probabilities(self, drivers, covariates):
        rows = np.column_stack([0.8 * YEAR[:2], [0.2, 0.2]])
        return np.broadcast_to(np.log(rows), (*drivers.shape[:3], 2, 4))


class WithExits:
    name, uses_covariates, ignores_covariates = "exits", False, True

    def process(self, draws, counts):
        return Leaving(dynamics=Dynamics.independent(1, 0), loadings=np.zeros((1, 1, 1, 1, 0)))

    def outcomes(self, counts):
        return (*counts.states, "NR")

    def cautions(self, counts):
        return []

    prior_cautions = cautions


def test_exits_compete_with_default(static):
    fit = replace(static, model=WithExits())
    second = 0.8 * 0.8 * 0.082
    curve = mg.risk.default_curve(fit, 2).sel(rating="B")
    np.testing.assert_allclose(only(curve), [0.08, 0.08 + second])
    forward = mg.risk.default_curve(fit, 2, kind="forward").sel(rating="B")
    np.testing.assert_allclose(only(forward), [0.08, second / (1 - 0.08 - 0.2)])
    staying = mg.risk.default_curve(fit, 2, exits=False).sel(rating="B")
    np.testing.assert_allclose(only(staying), [0.1, 0.182])
    year = only(mg.risk.transition_matrix(fit))
    half = only(mg.risk.spot_matrices(fit, 0.5))[0]
    np.testing.assert_allclose(half @ half, year, atol=1e-9)


def test_defaults_only_data_keeps_ratings(static):
    counts = replace(static.data, moves=np.full((12, 1, 2, 2), 50), defaults_only=True)
    truth = mg.models.Truth(static.model, {"thresholds": special.ndtri([[0.02], [0.1]])}, counts)
    fit = mg.assume(truth)
    expected = 1 - np.array([0.98, 0.9]) ** 2.5
    np.testing.assert_allclose(only(mg.risk.default_curve(fit, 2.5))[:, -1], expected)
    np.testing.assert_allclose(only(mg.risk.transition_matrix(fit, 2.5))[:, 1], expected)


def test_what_a_method_cannot_identify_is_refused(cyclical):
    fit = replace(cyclical, unidentified={"dynamics": "no dynamics", "correlations": "no spread"})
    table = mg.risk.forecast(fit, 1)
    assert table["mean"][1] == pytest.approx(0.1, rel=1e-3)
    assert table["rate_upper"].isna().all()
    with pytest.raises(mg.InputError, match="no dynamics"):
        mg.risk.forecast(fit, 2)


@pytest.mark.parametrize("name", presets())
def test_every_preset_gives_valid_curves_that_a_bad_cycle_raises(name):
    fit = mg.assume(name)
    length = fit.data.period_years
    options = {"horizon": 2.5 * length, "step": length / 2, "paths": 200}
    curve = only(mg.risk.default_curve(fit, **options))
    assert curve.min() >= 0
    assert curve.max() < 1
    assert np.diff(curve).min() >= 0
    if name != "static":
        both = mg.risk.default_curve(fit, scenarios=["cycle:2", "cycle:-2"], **options)
        good, bad = only(both)[:2, :, 1] @ fit.data.cohorts.sum(axis=(0, 1))
        assert bad > good
