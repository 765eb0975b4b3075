"""Long-run PDs beside the sample's rates."""

import re
from dataclasses import replace

import numpy as np
import pytest

import migrato as mg
from tests.risk.conftest import probit_fit


def as_if_fitted(defaults, obligors=(1000, 1000, 3000, 3000)):
    """Long-run PDs of 2% and 10%, on four years in which B had these defaults and A had 2%."""
    known = probit_fit(correlation=0.2)
    moves = np.zeros((4, 1, 2, 3), int)
    moves[:, 0, 0] = np.outer(obligors, [98, 0, 2]) // 100
    moves[:, 0, 1, 1:] = np.c_[np.subtract(obligors, defaults), defaults]
    counts = replace(known.data, moves=moves, periods=known.data.periods[:4])
    return replace(known, data=counts, method="nuts")


def test_the_table_is_worked_by_hand():
    table = mg.risk.long_run_pds(as_if_fitted([100, 100, 120, 120])).set_index("rating")
    np.testing.assert_allclose(table["mean"], [0.02, 0.1], rtol=1e-4)
    np.testing.assert_allclose(table["implied"], [160, 800], rtol=1e-4)
    assert table.loc["B", ["obligors", "defaults"]].tolist() == [8000, 440]
    assert table.loc["B", ["pooled", "average"]].tolist() == pytest.approx([0.055, 0.07])
    # From 600 seen, to 720 at the average rates, to 960 at the model's.
    expected = r"imply 960 defaults.*holds 600: \+60%.*\+20 is.*, \+40 from.*and \+0 from"
    assert re.search(expected, table.attrs["cautions"][-1])


@pytest.mark.parametrize(
    ("defaults", "obligors", "warns"),
    [
        ([100, 100, 120, 120], (1000, 1000, 3000, 3000), True),
        ([200, 200, 600, 600], (1000, 1000, 3000, 3000), True),
        ([90, 90, 280, 280], (1000, 1000, 3000, 3000), False),
        ([8, 8, 8, 8], (100, 100, 100, 100), False),
    ],
    ids=["above", "below", "within a tenth", "within chance"],
)
def test_every_result_that_leans_on_the_level_warns(defaults, obligors, warns, tmp_path):
    fit, loans = as_if_fitted(defaults, obligors), tmp_path / "loans.csv"
    loans.write_text("id,rating,exposure,lgd,maturity\n1,B,100,0.4,3\n")
    results = [
        mg.risk.transition_matrix(fit),
        mg.risk.forecast(fit, 2),
        mg.risk.through_the_cycle(fit),
        mg.risk.long_run_pds(fit),
        mg.risk.basel_comparison(fit),
        mg.risk.renewal(fit, {"A": 1}).default_rate,
        mg.risk.expected_credit_loss(fit, loans).loans,
        mg.risk.loss_distribution(fit, loans, simulations=10_000).measures,
    ]
    for result in results:
        assert sum("long-run PDs imply" in text for text in result.attrs["cautions"]) == warns


def test_a_sample_without_defaults_warns_and_a_quarter_is_named():
    known = mg.assume("p3")
    moves = known.data.moves * (np.arange(8) < 7)
    table = mg.risk.long_run_pds(replace(known, data=replace(known.data, moves=moves), method="ml"))
    assert table.attrs["cautions"][-1].endswith("and it holds 0.")
    assert "Over 3 months (1 period)." in table.attrs["notes"]


def test_assumed_parameters_have_no_sample(static):
    assert not any("imply" in text for text in mg.risk.forecast(static, 1).attrs["cautions"])
    with pytest.raises(mg.InputError, match="no data to be checked against"):
        mg.risk.long_run_pds(static)


def test_the_command_refuses_what_only_a_forecast_has(cli, tmp_path):
    as_if_fitted([100, 100, 120, 120]).save(path := tmp_path / "fit.nc")
    table = cli("forecast", path, "--kind", "long-run", "--format", "csv").table()
    assert table["defaults"].tolist() == [160, 440]
    for flags in (["--horizon", 3], ["--as-of", "ttc"], ["--scenario", "cycle:-1"], ["--no-exits"]):
        assert cli("forecast", path, "--kind", "long-run", *flags).status == 2
