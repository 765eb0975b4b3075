from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import migrato as mg
from migrato.diagnostics import correlations, joint_probabilities
from migrato.inference.derived import Sample
from migrato.inference.needs import Need

FITS = Path(__file__).parents[1] / "fixtures" / "fits"

# Wendin and McNeil (2006), Table 12, in percent: the upper triangles, row by row.
TABLE_12 = {
    "upgrade": """0.02 0.04 0.06 0.07 0.06 0.10   0.06 0.10 0.12 0.11 0.17   0.17 0.19 0.18 0.27
        0.21 0.20 0.31   0.18 0.29   0.45""",
    "downgrade": """0.28 0.26 0.23 0.23 0.30 0.29 0.59   0.24 0.22 0.21 0.28 0.27 0.55
        0.20 0.19 0.25 0.24 0.50   0.19 0.25 0.24 0.49   0.32 0.31 0.64   0.31 0.62   1.27""",
}


def only(result):
    return result.values[0, 0]


@pytest.mark.parametrize("kind", TABLE_12)
def test_table_4_gives_table_12(kind):
    found = 100 * only(correlations(mg.assume("p3"), kind))
    published = np.array(TABLE_12[kind].split(), float)
    np.testing.assert_allclose(found[np.triu_indices(len(found))], published, rtol=0, atol=0.01)


@pytest.mark.parametrize(("name", "percent"), [("p3", 3.5), ("k2", 6.5), ("s1", 8.9)])
def test_asset_correlations_are_the_papers(name, percent):
    assert 100 * only(correlations(mg.assume(name), "asset"))[3, 3] == pytest.approx(
        percent, abs=0.05
    )


def probit_sectors():
    """S1 with a probit link, whose joint probabilities are bivariate normal."""
    layout = mg.models.portfolio({"A": 100, "B": 100}, sectors=("x", "y", "z"))
    values = {
        "thresholds": [[-1.2, -2.5], [1.4, -1.6]],
        "persistence": 0.6,
        "innovation_sd": 0.4,
        "shock_sd": 0.5,
    }
    return mg.assume(mg.models.Truth(mg.preset("s1", link="probit"), values, layout))


@pytest.mark.parametrize(
    ("sectors", "shared"),
    [("within", 0.5), ("across", 0.25), (("x", "z"), 0.25), (("y", "y"), 0.5)],
)
def test_joint_defaults_are_bivariate_normal(sectors, shared):
    fit, law = (
        probit_sectors(),
        stats.multivariate_normal(cov=[[1.5, shared], [shared, 1.5]], abseps=1e-10),
    )
    assert only(joint_probabilities(fit, sectors=sectors))[0, 1] == pytest.approx(
        law.cdf([-2.5, -1.6]), rel=1e-5
    )
    assert only(correlations(fit, "asset", sectors=sectors)) == pytest.approx(
        np.full((2, 2), shared / 1.5)
    )
    # Covariates that vary, though there are none, take the route that other models take.
    implied = correlations(fit, "asset", sectors=sectors, covariates="vary")
    assert only(implied) == pytest.approx(np.full((2, 2), shared / 1.5), abs=1e-5)


def test_general_moves_follow_eq_5():
    fit, law = (
        probit_sectors(),
        stats.multivariate_normal(cov=[[1.5, 0.5], [0.5, 1.5]], abseps=1e-10),
    )
    joint = law.cdf([-1.2, 40], lower_limit=[-2.5, 1.4])
    first, second = np.diff(special.ndtr(np.array([[-2.5, -1.2], [1.4, 40]]) / 1.5**0.5))[:, 0]
    expected = (joint - first * second) / np.sqrt(first * (1 - first) * second * (1 - second))
    found = correlations(fit, "migration", moves=[("A", "B"), ("B", "A")])
    assert found.sel(first="A→B", second="B→A").item() == pytest.approx(expected, rel=1e-4)
    assert only(correlations(fit, "up-down"))[0, 1] < 0


def test_longer_horizons_match_a_plain_simulation():
    values = {"thresholds": [[-2.0]], "persistence": 0.8, "innovation_sd": 0.5}
    truth = mg.models.Truth(mg.preset("p3"), values, mg.models.portfolio({"A": 10}))
    rng = np.random.default_rng(1)
    factor, survival = rng.normal(0, 0.5 / 0.6, 1_000_000), 1
    for _ in range(3):
        survival, factor = (
            survival * special.expit(2 + factor),
            0.8 * factor + rng.normal(0, 0.5, len(factor)),
        )
    expected = survival.var() / (survival.mean() * (1 - survival.mean()))
    assert correlations(mg.assume(truth), horizon=3).item() == pytest.approx(expected, rel=0.01)


def test_a_model_without_a_factor_says_why_it_has_none():
    found = correlations(mg.assume("static"), "downgrade")
    assert np.abs(found).max() < 1e-12
    assert "no latent factor" in found.attrs["notes"][0]


def test_what_the_data_cannot_tell_is_refused_or_flagged(fitted):
    flags = correlations(fitted("p3"))["flag"]
    assert (flags.sel(first="AAA", second="B"), flags.sel(first="BB", second="B")) == (
        "never observed",
        "",
    )
    with pytest.raises(mg.InputError, match="records only defaults"):
        correlations(replace(fitted("p3"), data=mg.datasets.sp_annual_defaults()), "upgrade")
    with pytest.raises(mg.InputError, match="give two sectors"):
        correlations(probit_sectors(), sectors=("x", "w"))


def with_a_path():
    """Eight quarters of P3 with a probit link, whose factor is 1 in 2001Q4 and −0.9 at the end."""
    values = {"thresholds": [[-2.0]], "persistence": 0.8, "innovation_sd": 0.5}
    layout = mg.models.portfolio({"A": 10}, "2001Q1", 8)
    fit = mg.assume(mg.models.Truth(mg.preset("p3", link="probit"), values, layout))
    path = ("chain", "draw", "period"), [[[0, 0, 0, 1, 0, 0, 0, -0.9]]]
    posterior = fit.posterior.assign(factor=path)
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}))


@pytest.mark.parametrize(("as_of", "factor"), [("2002Q4", -0.9), ("2001Q4", 1), (2001, 1)])
def test_given_the_cycle_joint_defaults_are_bivariate_normal(as_of, factor):
    fit, cut = with_a_path(), -2 - 0.8 * factor
    joint = stats.multivariate_normal(cov=[[1.25, 0.25], [0.25, 1.25]], abseps=1e-12).cdf([cut] * 2)
    alone = special.ndtr(cut / 1.25**0.5)
    assert joint_probabilities(fit, as_of=as_of).item() == pytest.approx(joint, rel=1e-4)
    assert correlations(fit, as_of=as_of).item() == pytest.approx(
        (joint - alone**2) / (alone * (1 - alone)), rel=1e-4
    )
    assert correlations(fit, "asset", as_of=as_of).item() == pytest.approx(0.2)


def test_a_year_from_a_period_matches_a_plain_simulation():
    rng, factor, survival = np.random.default_rng(1), -0.9, 1
    for _ in range(4):
        factor = 0.8 * factor + rng.normal(0, 0.5, 1_000_000)
        survival = survival * special.ndtr(2 + factor)
    found, other = (
        joint_probabilities(with_a_path(), horizon="1Y", as_of="2002Q4", seed=seed)
        for seed in (1, 2)
    )
    assert found.item() == pytest.approx(((1 - survival) ** 2).mean(), rel=0.01)
    assert found.item() != other.item()
    assert "The horizon is 1 year; a period is 3 months." in found.attrs["notes"]


@pytest.mark.tour
@pytest.mark.parametrize("family", ["beta", "directional", "intensity"])
def test_from_a_period_the_margins_are_the_forecasts(family):
    """The first obligor defaults, and the second does anything. These models have no exits."""
    fit = mg.load(FITS / f"v1-{family}.nc")
    worst, period = fit.data.ratings[-1], fit.data.periods[5]
    moves = [(worst, state) for state in fit.data.states]
    joint = joint_probabilities(fit, "migration", moves=moves, as_of=period)
    curve = mg.risk.default_curve(fit, fit.data.period_years, as_of=period)
    np.testing.assert_allclose(
        joint.isel(first=-1).sum("second"), curve.sel(rating=worst)[..., 0], rtol=0.01
    )


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("default", {"covariates": {"x": 1}}, "no covariates that can be held"),
        ("asset", {"moves": [("BB", "B")]}, "only for the kind migration"),
        ("migration", {"moves": ("BB", "BB")}, "list of pairs"),
        ("default", {"as_of": 1900}, "no period 1900"),
        ("default", {"seed": -1}, "the seed"),
    ],
)
def test_no_argument_is_ignored(kind, options, message):
    with pytest.raises(mg.InputError, match=message):
        correlations(mg.assume("static"), kind, **options)


def test_the_command_starts_from_a_period(cli):
    file = FITS / "v1-ordered.nc"
    done = cli(
        "correlations", file, "--as-of", 1982, "--joint", "--horizon", "3M", "--format", "csv"
    )
    expected = joint_probabilities(mg.load(file), as_of="1982Q4").mean(("chain", "draw"))
    np.testing.assert_allclose(done.table()["mean"], expected.values.ravel())
    assert "at the end of 1982Q4" in done.err


@pytest.mark.parametrize("horizon", [2, 3])
def test_rare_joint_defaults_over_several_periods(horizon):
    """At a PD of 1e-5, they come from years that a thousand plain paths almost never hold."""
    values = {"thresholds": [[-5.0]], "persistence": 0.5, "innovation_sd": 0.5}
    layout = mg.models.portfolio({"A": 10})
    fit = mg.assume(mg.models.Truth(mg.preset("p3", link="probit"), values, layout))
    copies = fit.posterior.isel(draw=[0] * 400).assign_coords(draw=np.arange(400))
    fit = replace(fit, idata=xr.DataTree.from_dict({"posterior": copies}))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    factor, weight, survival = nodes * 0.5 / 0.75**0.5, weights / weights.sum(), np.ones(60)
    for period in range(horizon):
        if period:
            factor = 0.5 * factor[..., None] + 0.5 * nodes
            weight, survival = weight[..., None] * weights / weights.sum(), survival[..., None]
        survival = survival * special.ndtr(5 + factor)
    alone, both = ((weight * (1 - survival) ** power).sum() for power in (1, 2))
    expected = (both - alone**2) / (alone * (1 - alone))
    found = correlations(fit, horizon=horizon)
    assert found.mean().item() == pytest.approx(expected, rel=0.02)
    assert found.std().item() < 0.15 * expected


@pytest.mark.tour
def test_rare_default_correlations_of_a_model_with_many_drivers_match_the_closed_form():
    fit = mg.assume("directional")
    copies = fit.posterior.isel(draw=[0] * 100).assign_coords(draw=np.arange(100))
    fit = replace(fit, idata=xr.DataTree.from_dict({"posterior": copies}))
    process = Sample(fit, 1, needs=[Need.CORRELATIONS]).first.with_drift_variance(0)
    at = process.sequence.kinds.index("default")
    loadings = process.loadings[0, 0, :, at]
    variance = np.vecdot(loadings @ process.dynamics.stationary.covariance[0], loadings)
    cut = process.intercept[0, 0, :, at] / np.sqrt(1 + variance)
    alone = special.ndtr(cut)
    just_one = 4 * special.owens_t(cut, (1 + 2 * variance) ** -0.5)
    found = correlations(fit).mean(["chain", "draw"]).to_numpy().diagonal()
    np.testing.assert_allclose(found, 1 - just_one / (2 * alone * (1 - alone)), rtol=0.03)
