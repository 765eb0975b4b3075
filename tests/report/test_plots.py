import numpy as np
import pytest

import migrato as mg


def test_fitted_probabilities_are_drawn_for_each_state_that_a_rating_reached(fitted):
    fit = fitted("k2")
    table = mg.diagnostics.fitted_probabilities(fit, draws=20)
    moves = fit.data.moves[:, 0, fit.data.ratings.index("B")]
    axes = mg.report.plot_fitted(table, "B").axes
    assert len(axes) == moves.any(axis=0).sum()
    assert axes[-1].get_title(loc="left") == "B to D"
    np.testing.assert_allclose(axes[-1].lines[-1].get_ydata(), moves[:, -1] / moves.sum(axis=1))
    with pytest.raises(mg.InputError, match="no moves from X; the ratings are AAA, AA"):
        mg.report.plot_fitted(table, "X")


def test_a_curve_that_rests_on_no_default_says_so(fitted):
    axes = mg.report.plot_forecast(mg.risk.forecast(fitted("k2"), 2, draws=20)).axes
    assert [axis.get_title(loc="left") for axis in axes[:2]] == ["AAA (no default seen)", "AA"]


def test_figure_1_sets_the_factor_beside_the_covariates_effect():
    counts = mg.datasets.sp_annual().select(last=2019).with_covariates("gdp-growth")
    latent, observed = (
        mg.fit(name, counts, method="ml", seed=1, draws=50) for name in ("p3", "p1")
    )
    factor, effect, _ = mg.report.plot_cycle(latent, beside=observed).axes[1].lines
    growth = counts.covariates["gdp_growth"]
    slope = observed.idata["point_estimate"]["coefficient"].item()
    np.testing.assert_allclose(effect.get_ydata(), slope * (growth - growth.mean()), rtol=1e-3)
    np.testing.assert_allclose(
        factor.get_ydata(), latent.posterior["factor"].mean(["chain", "draw"])
    )
    with pytest.raises(mg.InputError, match="not on one scale"):
        mg.report.plot_cycle(observed, beside=latent)
