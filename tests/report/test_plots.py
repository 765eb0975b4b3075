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
