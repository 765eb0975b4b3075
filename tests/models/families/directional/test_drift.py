"""The drift in what ratings mean, the covariates' share of the cycle, and the first version."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import special

import migrato as mg
from migrato.inference.density import Density
from migrato.models.families.directional.truths import typical_truth
from migrato.models.presets import model_from_dict
from tests.models.examples import FULL
from tests.models.test_recorded_densities import at, scattered

PDS, LOADING, DRIFT_SD = np.array([0.002, 0.02, 0.2]), 0.25, 0.4
REACH, PATH = np.sqrt([1, 0.5, 0]), np.array([-0.9, -0.3, 0.3, 0.9])
INTERCEPT = special.ndtri(PDS) * np.sqrt(1 + LOADING**2)


@pytest.fixture(scope="module")
def drifted():
    """Three ratings that became safer over four years, in which the cycle stood still."""
    grades = mg.models.portfolio({"A": 100, "B": 100, "C": 100}, periods=4)
    moves = np.stack([grades.cohorts, 0 * grades.cohorts], axis=-1)
    known = typical_truth(
        mg.preset("directional"), replace(grades, moves=moves, defaults_only=True)
    )
    given = {"baseline": special.logit(PDS), "loading": LOADING, "shock_sd": 0}
    given |= {"drift_sd": DRIFT_SD, "persistence": 0, "shock_persistence": 0}
    fit = mg.assume(replace(known, parameters=given))
    paths = {"factor": np.zeros((4, 1)), "shock": np.zeros((4, 3)), "drift": PATH[:, None]}
    posterior = fit.posterior.assign(
        {
            name: (("chain", "draw", "period", f"of_{name}"), path[None, None])
            for name, path in paths.items()
        }
    )
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}), unidentified={})


def expected_pds(mean, variance, cycle=LOADING**2):
    spread = np.sqrt(1 + cycle + (DRIFT_SD * REACH) ** 2 * variance)
    return special.ndtr((INTERCEPT - DRIFT_SD * REACH * mean) / spread)


def next_years(fit, **options):
    curve = mg.risk.default_curve(fit, 2, kind="forward", paths=20_000, **options)
    return curve.to_numpy()[0, 0].T


def test_through_the_cycle_the_ratings_drift_as_far_as_they_did(drifted):
    found = mg.risk.transition_matrix(drifted).sel(to="D").to_numpy().ravel()
    np.testing.assert_allclose(found, expected_pds(0, PATH.var()), rtol=1e-6)


def test_a_forecast_starts_from_what_the_ratings_mean_now(drifted):
    expected = expected_pds(0.97 * PATH[-1], 1 - 0.97**2)
    np.testing.assert_allclose(next_years(drifted)[0], expected, rtol=0.01)


def test_a_forecast_says_how_far_the_ratings_have_drifted(drifted):
    a, b, _ = expected_pds(PATH[-1], 0) / expected_pds(0, PATH.var())
    told = " ".join(mg.risk.default_curve(drifted, 1).cautions)
    assert f"long-run PDs: A {a:.2f}, B {b:.2f}, C 1.00." in told
    assert "drifted" not in " ".join(mg.risk.default_curve(drifted, 1, as_of="ttc").cautions)


def test_an_anchor_takes_the_place_of_the_drift(drifted):
    anchored = mg.risk.anchor(drifted, dict(zip("ABC", 2 * PDS, strict=True)))
    np.testing.assert_allclose(next_years(anchored), [2 * PDS] * 2, rtol=0.01)
    usual = expected_pds(0, PATH.var())
    np.testing.assert_allclose(
        next_years(mg.risk.anchor(drifted, usual.mean()))[0], usual, rtol=0.03
    )


def test_a_replay_has_its_periods_drift_and_leaves_none_behind(drifted):
    first = drifted.data.periods[0]
    during, after = next_years(drifted, scenarios=f"replay:{first}")
    np.testing.assert_allclose(during, expected_pds(PATH[0], 0, cycle=0), rtol=1e-6)
    np.testing.assert_allclose(after, expected_pds(0.97**2 * PATH[-1], 1 - 0.97**4), rtol=0.01)


def test_a_stress_moves_the_cycle_and_not_the_drift(drifted):
    spread = np.sqrt(1 + (DRIFT_SD * REACH) ** 2 * (1 - 0.97**2))
    expected = special.ndtr((INTERCEPT + 2 * LOADING - DRIFT_SD * REACH * 0.97 * PATH[-1]) / spread)
    np.testing.assert_allclose(next_years(drifted, scenarios="cycle:-2")[0], expected, rtol=0.01)


def test_the_drift_is_no_correlation(drifted):
    found = mg.diagnostics.correlations(drifted, "asset").to_numpy()
    np.testing.assert_allclose(found, LOADING**2 / (1 + LOADING**2), atol=1e-4)


def test_a_truth_without_a_drift_is_the_first_versions():
    old = typical_truth(mg.preset("directional", version=1))
    new = replace(old, model=mg.preset("directional"))
    first, second = (mg.risk.transition_matrix(mg.assume(one)).sel(to="D") for one in (old, new))
    np.testing.assert_allclose(second, first, rtol=0.01)


def test_a_saved_specification_without_a_version_is_the_first():
    old = mg.preset("directional", version=1)
    saved = {k: v for k, v in old.to_dict().items() if k not in ("version", "drift", "borrowed")}
    assert model_from_dict(saved) == old
    assert old.priors["loading"].values[1] == 0.5
    assert "drift_sd" not in old.priors


def test_covariates_take_a_share_of_the_cycle_and_add_nothing_to_it():
    density = Density(mg.preset("directional").log_density(FULL))
    draws = at(density, scattered(density))
    effect = draws["coefficient"][:, 0] @ FULL.covariates.to_numpy().T
    whole = draws["loading"][:, 0] * np.sqrt(1 + effect.var(axis=-1))
    np.testing.assert_allclose(whole, np.exp(draws["loading_raw"][:, 0]))
    per_sd = draws["coefficient"] * FULL.covariates.std(ddof=0).to_numpy()
    np.testing.assert_allclose(per_sd, draws["coefficient_raw"] / 0.4 / np.sqrt(2))
    np.testing.assert_allclose(draws["drift"].mean(axis=1), 0, atol=1e-12)
