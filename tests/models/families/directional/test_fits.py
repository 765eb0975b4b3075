"""The directional model fitted: recovery, real counts, awkward counts and the backtest."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import migrato as mg
from migrato.models.families.directional.truths import typical_truth

SPECULATIVE = ["BB", "B", "CCC-C"]
SHORT = {"chains": 1, "draws": 300, "tune": 150, "seed": 1, "progress": False}
short_chains = pytest.mark.filterwarnings("ignore::migrato.errors.MigratoWarning")


@pytest.fixture(scope="module")
def sp_annual():
    return mg.fit("directional", mg.datasets.sp_annual(), **SHORT)


@pytest.fixture(scope="module")
def with_growth():
    counts = mg.datasets.sp_annual().select(last=2024).with_covariates("gdp-growth")
    return mg.fit("directional", counts, **SHORT)


def errors_in_sds(known, fit):
    return np.concatenate(
        [
            np.ravel((draws.mean(("chain", "draw")) - value) / draws.std(("chain", "draw")))
            for name, value in known.parameters.items()
            for draws in [fit.posterior[name]]
        ]
    )


@short_chains
def test_the_truth_is_recovered():
    simulation = mg.simulate("directional", seed=1)
    fit = mg.fit("directional", simulation.counts, **SHORT)
    errors = errors_in_sds(simulation.truth, fit)
    assert np.abs(errors).max() < 4
    assert (np.abs(errors) < 1.645).mean() > 0.75
    factors = fit.posterior["factor"].mean(("chain", "draw")).to_numpy()
    assert np.diag(np.corrcoef(factors.T, simulation.path[:, :3].T), 3).min() > 0.8


@short_chains
def test_long_run_pds_follow_the_data_and_extend_to_aaa(sp_annual):
    pds = mg.risk.transition_matrix(sp_annual).sel(to="D").to_numpy()[0, :, :7]
    moves = sp_annual.data.moves.sum(axis=1)
    usual = (moves[..., -1] / moves.sum(axis=-1)).mean(axis=0)
    # The posterior is skewed, so that its mean lies above both its median and the sample's rate.
    np.testing.assert_allclose(np.median(pds, axis=0)[3:], usual[3:], rtol=0.35)
    assert (np.diff(pds.mean(axis=0)) > 0).all()
    assert 1e-6 < pds[:, 0].mean() < 1e-4


@short_chains
def test_the_baseline_prior_does_not_drag_the_factors_off_zero(with_growth):
    # Under a flat prior, it is the path's generalised least-squares mean that averages zero.
    factor, renewal = with_growth.posterior["factor"], 1 - with_growth.posterior["persistence"]
    inside, ends = factor[:, :, 1:-1].sum("period"), factor[:, :, [0, -1]].sum("period")
    levels = (renewal * inside + ends) / (renewal * (factor.sizes["period"] - 2) + 2)
    assert (abs(levels.mean(("chain", "draw"))) < 0.5 * levels.std(("chain", "draw"))).all()


@short_chains
def test_worse_growth_raises_speculative_grade_pds(with_growth):
    (series,) = with_growth.data.covariate_names
    scenarios = [
        mg.risk.Scenario.path(f"growth {growth}", weight=1 / 3, **{series: [growth]})
        for growth in (4, 1, -3)
    ]
    curves = mg.risk.default_curve(with_growth, 1, scenarios=scenarios).sel(rating=SPECULATIVE)
    pds = curves.mean(("chain", "draw")).transpose("scenario", ...).to_numpy()[:3]
    assert (pds[1:] > 1.1 * pds[:-1]).all()


@pytest.mark.tour
@short_chains
def test_default_correlations_stay_moderate_at_long_horizons(sp_annual):
    for horizon in (1, 10):
        found = mg.diagnostics.correlations(sp_annual, horizon=horizon, draws=8)
        assert ((found.mean(("chain", "draw")) > 0) & (found.mean(("chain", "draw")) < 0.15)).all()


def simulated(ratings, obligors, periods, sectors=0):
    cohorts = {f"R{k}": obligors for k in range(ratings)}
    layout = mg.models.portfolio(
        cohorts, periods=periods, sectors=[f"s{n}" for n in range(sectors)]
    )
    return mg.simulate(typical_truth(mg.preset("directional"), layout), seed=1)


def with_holes():
    counts = mg.datasets.sp_annual().without(2005).without(2006)
    kept = np.arange(8) != 2
    return replace(counts, moves=counts.moves * kept * kept[:7, None])


def without_default():
    counts = mg.datasets.sp_annual()
    return replace(counts, moves=counts.moves[..., :-1], default=None)


DATA = {
    "sp-annual": mg.datasets.sp_annual,
    "sp-halfyear": mg.datasets.sp_halfyear,
    "defaults only": mg.datasets.sp_annual_defaults,
    "no default state": without_default,
    "gaps and an empty rating": with_holes,
    "300 obligors": lambda: mg.simulate(mg.models.truth("directional").resized(8, 300)).counts,
    "2 states": lambda: simulated(1, 500, 10).counts,
    "30 states": lambda: simulated(29, 100, 15).counts,
}


def converged_at_once(model, counts):
    fit = mg.fit(model, counts, seed=1, progress=False)
    print(fit.verdict, f"{fit.settings['sampling_seconds']:.0f} s")
    assert fit.verdict.converged
    assert fit.settings["runs"] == 1
    return fit


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:sp-halfyear")
@pytest.mark.parametrize("name", DATA)
def test_it_converges_at_default_settings(name):
    converged_at_once("directional", DATA[name]())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*sovereign-histories")
@pytest.mark.parametrize("agency", ["S&P", "Moodys", "Fitch", "DBRS"])
def test_it_converges_on_sovereigns_by_notch(outside, agency):
    histories = mg.read(outside / "sovereign-histories.csv", agency=agency, notches=True)
    fit = converged_at_once("directional", histories.to_counts())
    assert 0 < special.expit(fit.posterior["baseline"][..., 0]).mean() < 3e-4


@pytest.mark.slow
def test_monotone_converges_where_the_data_disagrees():
    counts = mg.datasets.sp_annual_defaults()
    swapped = replace(counts, moves=counts.moves[:, :, [0, 1, 2, 4, 3, 5, 6]])
    fit = converged_at_once(mg.preset("directional", monotone=True), swapped)
    assert (fit.posterior["baseline"].diff("move") > 0).all()


@pytest.mark.slow
def test_21_notches_by_20_sectors_are_recovered():
    simulation = simulated(21, 300, 15, sectors=20)
    errors = errors_in_sds(simulation.truth, converged_at_once("directional", simulation.counts))
    assert (np.abs(errors) < 1.645).mean() > 0.75


@pytest.mark.slow
@short_chains
def test_it_beats_the_best_ordered_models_and_its_intervals_hold():
    ours, *rivals = (
        mg.diagnostics.backtest(name, mg.datasets.sp_annual(), 2013, **SHORT)
        for name in ("directional", "k2", "k3")
    )
    scores = [rival.periods["log_score"].sum() for rival in rivals]
    assert ours.periods["log_score"].sum() > max(*scores, ours.periods["baseline_log_score"].sum())
    assert ours.ratings.set_index("rating")["coverage"][SPECULATIVE].between(0.8, 0.98).all()
