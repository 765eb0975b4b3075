from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import migrato as mg
from migrato.diagnostics import correlations, joint_probabilities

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
