"""Wendin and McNeil's models at default settings: they converge, and find a known truth."""

import numpy as np
import pytest

import migrato as mg

pytestmark = pytest.mark.slow

WITHOUT_SECTORS = ["static", "p1", "p2", "p3", "k1", "k2", "k3"]


def converged(fit, note=""):
    verdict, settings = fit.verdict, fit.settings
    print(
        f"\n{fit.name} on {fit.data.source}: R-hat {verdict.max_rhat:.4f}, "
        f"ESS {verdict.min_ess_bulk:.0f}, {verdict.divergences} divergences, "
        f"{settings['runs']} runs, {settings['sampling_seconds']:.0f} s {note}"
    )
    return verdict.max_rhat <= 1.01 and verdict.min_ess_bulk >= 400 and verdict.divergences == 0


@pytest.mark.parametrize("name", [*WITHOUT_SECTORS, "s1", "s2", "s3"])
def test_simulated_truth_is_recovered(name):
    simulation = mg.simulate(name, seed=1)
    fit = mg.fit(name, simulation.counts, seed=1, progress=False)
    unseen = fit.model.unsupported(fit.data)
    errors = []
    for parameter, truth in simulation.truth.parameters.items():
        draws = fit.posterior[parameter]
        error = (
            (draws.mean(["chain", "draw"]) - np.array(truth)) / draws.std(["chain", "draw"])
        ).values
        errors += list(error[~np.broadcast_to(unseen.get(parameter, False), error.shape)])
    errors = np.abs(errors)
    inside = np.mean(errors < 1.645)
    assert converged(
        fit, f"largest error {errors.max():.1f} sd; {inside:.0%} of {len(errors)} in 90%"
    )
    assert errors.max() < 4
    assert inside > 0.7
    if "factor" in fit.posterior:
        fitted = fit.posterior["factor"].mean(["chain", "draw"]).values.reshape(80, -1)
        assert (
            np.corrcoef(fitted.ravel(), simulation.path[:, : fitted.shape[1]].ravel())[0, 1] > 0.6
        )


@pytest.mark.parametrize("name", WITHOUT_SECTORS)
def test_real_counts_converge(name):
    counts = mg.datasets.sp_annual()
    if name in ("p1", "p2"):
        counts = counts.select(last=2024).with_covariates(mg.datasets.gdp_growth())
    assert converged(mg.fit(name, counts, seed=1, progress=False))
