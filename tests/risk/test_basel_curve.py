"""Basel's default correlations against the bivariate normal, and a fit's beside them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import migrato as mg
from migrato.models import Truth, portfolio
from migrato.report.blocks import Plot, Study
from migrato.report.sections import basel_curve, observed
from migrato.risk.capital.basel_curve import implied_default_correlation

ROWS = {"mean_row": [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]], "concentration": [99, 19]}


@pytest.mark.parametrize("pd", [0.0003, 0.01, 0.2])
def test_the_curve_is_the_papers_integral(pd):
    asset = 0.24 - 0.12 * (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))

    def both(z):
        given = special.ndtr((special.ndtri(pd) - np.sqrt(asset) * z) / np.sqrt(1 - asset))
        return given**2 * stats.norm.pdf(z)

    joint = integrate.quad(both, -12, 12, epsabs=1e-15)[0]
    found = implied_default_correlation(np.array(pd), mg.risk.Basel())
    assert found == pytest.approx((joint - pd**2) / (pd * (1 - pd)), rel=1e-6)


def test_a_fits_correlations_are_over_one_year(cli, tmp_path):
    yearly = Truth(mg.preset("beta"), ROWS, portfolio({"A": 50, "B": 50}))
    mg.assume(yearly).save(tmp_path / "fit.nc")
    table = cli("basel-curve", tmp_path / "fit.nc", "--format", "csv").table()
    np.testing.assert_allclose(table[["pd", "mean"]], [[0.01, 0.01], [0.1, 0.05]], rtol=1e-6)
    halves = mg.assume(replace(yearly, layout=portfolio({"A": 50, "B": 50}, "2001H1")))
    np.testing.assert_allclose(mg.risk.basel_comparison(halves)["pd"], [0.028, 0.181], rtol=0.01)
    with pytest.raises(mg.InputError, match="one-year horizon"):
        mg.risk.basel_comparison(replace(halves, data=replace(halves.data, period_years=2.0)))


def test_the_report_plots_the_curve_and_the_components():
    truth = mg.models.truth("beta")
    study = Study({"beta": mg.assume(replace(truth, layout=mg.simulate(truth).counts))})
    plot, table = basel_curve.blocks(study)
    points = plot.figure.axes[0].lines[1].get_xydata()
    np.testing.assert_allclose(points, table.frame[["pd", "mean"]])
    first, *tables = observed.blocks(study)
    assert isinstance(first, Plot)
    assert [len(block.frame) for block in tables] == [40, 7, 7, 6]
