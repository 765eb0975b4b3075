from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import migrato as mg
from migrato.diagnostics.predictive_density import log_predictive
from migrato.models.dynamics import Gaussian


@pytest.fixture(scope="module")
def small():
    """P3 and a static model on 30 quarters simulated from P3."""
    counts = mg.simulate(mg.models.truth("p3").resized(30, 8000), seed=1).counts
    return {name: mg.fit(name, counts, seed=1, progress=False) for name in ("static", "p3")}


@pytest.mark.parametrize("obligors", [20, 200_000])
@pytest.mark.parametrize("name", ["p3", "k2"])
def test_the_integral_matches_a_fine_grid(name, obligors):
    """With 200,000 obligors the likelihood is a spike, three sds out."""
    layout = mg.models.portfolio({"A": 1, "B": 1})
    thresholds = np.array([[-2.0, -4.0], [2.0, -2.0]])
    values = {"thresholds": thresholds, "persistence": 0, "innovation_sd": 0.4, "shock_sd": 0.3}
    draws = {
        key: np.repeat(np.array(value, float)[None], 400, axis=0) for key, value in values.items()
    }
    process = mg.preset(name).process(draws, layout)

    def cells(shift):
        return -np.diff(special.expit(thresholds - shift[:, None, None]), prepend=1, append=0)

    moves = np.round(obligors * cells(np.array([-1.2]))).astype(int)
    grid = np.linspace(-4, 4, 2001)
    rows = np.exp(stats.multinomial.logpmf(moves, moves.sum(axis=-1), cells(grid)))
    if name == "k2":
        rows = stats.norm.pdf(grid[:, None] - grid, scale=0.3) @ rows * 0.004
    expected = np.log(stats.norm.pdf(grid, scale=0.4) @ rows.prod(axis=1) * 0.004)

    none = Gaussian.known(np.zeros((1, 0)))
    found = log_predictive(
        process, process.dynamics.stationary, none, moves, np.random.default_rng(1)
    )
    assert np.log(np.exp(found).mean()) == pytest.approx(expected, abs=0.005)


def test_a_static_model_has_the_dirichlet_multinomial_cpo(small):
    found, moves = mg.diagnostics.loo(small["static"], draws=4000), small["static"].data.moves[:, 0]
    others = moves.sum(axis=0) - moves + 0.5
    exact = stats.dirichlet_multinomial.logpmf(moves, others, moves.sum(axis=-1)).sum(axis=-1)
    trusted = ~found.elpd_i["unreliable"].values
    assert trusted.sum() >= 15
    assert (np.abs(found.elpd_i - exact) < 4 * found.elpd_i["mcse"])[trusted].all()


def test_integrated_loo_matches_an_exact_refit_and_the_harmonic_mean_is_worse(small):
    fit, period = small["p3"], "1984Q2"
    integrated, harmonic = (mg.diagnostics.loo(fit, method=m) for m in ("integrated", "harmonic"))
    exact = mg.diagnostics.loo(fit, refit=[period]).elpd_i
    assert exact["refitted"].sum() == 1
    quick, exact = integrated.elpd_i.sel(period=period), exact.sel(period=period)
    assert abs(quick - exact) < 3.5 * np.hypot(quick["mcse"], exact["mcse"])
    assert harmonic.elpd > integrated.elpd
    assert harmonic.elpd_i["unreliable"].sum() > integrated.elpd_i["unreliable"].sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_comparison_is_arvizs(small):
    comparison = mg.diagnostics.cross_validate(small)
    table, theirs = comparison.table, az.compare(dict(comparison.loo), round_to="none")
    assert table["model"].tolist() == ["p3", "static"] == theirs.index.tolist()
    for ours, column in (
        ("elpd", "elpd"),
        ("se", "se"),
        ("elpd_diff", "elpd_diff"),
        ("diff_se", "dse"),
    ):
        np.testing.assert_allclose(table[ours], theirs[column])
    np.testing.assert_allclose(table["weight"], theirs["weight"], atol=0.01)
    better = (comparison.log_cpo["p3"] > comparison.log_cpo["static"]).sum()
    assert (comparison.wins.loc["static", "p3"], comparison.wins.loc["p3", "static"]) == (
        better,
        30 - better,
    )


def test_a_fit_to_pooled_counts_is_scored_on_the_sector_counts(small):
    pooled = small["p3"]
    half = np.random.default_rng(1).binomial(pooled.data.moves, 0.4)
    moves = np.concatenate([half, pooled.data.moves - half], axis=1)
    by_sector = replace(pooled, data=replace(pooled.data, moves=moves, sectors=("x", "y")))
    table = mg.compare([pooled, by_sector])
    assert sorted(table["model"]) == ["p3 #1", "p3 #2"]
    assert table["elpd_diff"].tolist() == pytest.approx([0, 0], abs=1e-3)


def test_fits_to_different_observations_are_refused(fitted):
    fit = fitted("p3")
    for data, reason in (
        (fit.data.select(last=2020), "periods differ"),
        (fit.data.without(2009), "counts differ in 2009"),
        (mg.datasets.sp_annual_defaults(), "states differ"),
    ):
        with pytest.raises(mg.InputError, match=reason):
            mg.compare({"a": fit, "b": replace(fit, data=data)})


def test_checks_pass_a_true_model_and_fail_one_without_a_cycle(small):
    assert (
        mg.diagnostics.predictive_checks(small["p3"]).verdict
        == "p3 passes all 18 predictive checks."
    )
    assert (
        "downgrade rates vary too little"
        in mg.diagnostics.predictive_checks(small["static"]).verdict
    )


@pytest.mark.parametrize("form", [str, int, lambda year: [year]])
@pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")
def test_one_period_can_be_named_for_a_refit(form):
    counts = mg.datasets.sp_annual().select(last=2005)
    fit = mg.fit("static", counts, seed=1, chains=1, draws=100, tune=100, progress=False)
    terms = mg.diagnostics.loo(fit, refit=form(2003)).elpd_i
    assert terms["period"][terms["refitted"]].values.tolist() == ["2003"]


def test_only_fits_to_the_counts_are_compared(small):
    assert mg.compare(small["static"])["model"].tolist() == ["static"]
    with pytest.raises(mg.InputError, match="only fits can be compared, and not a str"):
        mg.compare("p3.nc")
    with pytest.raises(mg.InputError, match="prior of static cannot be cross-validated"):
        mg.compare([mg.diagnostics.prior("static", small["static"].data, draws=100)])
