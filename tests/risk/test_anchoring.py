"""Long-run PDs moved to a level that is known from elsewhere."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import migrato as mg
from migrato.models.shifted import shift_defaults
from migrato.risk.pd_scales import read_pd_scale
from tests.risk.conftest import probit_fit
from tests.risk.test_level import as_if_fitted


def pds(fit, **options):
    found = mg.risk.transition_matrix(fit, **options).sel(to="D").mean(("chain", "draw"))
    return found.to_numpy()[:-1]


@given(st.integers(0, 999), st.integers(2, 3))
def test_a_shift_keeps_rows_whole_and_the_other_outcomes_in_proportion(seed, column):
    rng = np.random.default_rng(seed)
    rows, shift = rng.dirichlet(np.ones(4), (5, 2)), rng.normal(size=2)
    moved = shift_defaults(rows, shift, column)
    np.testing.assert_allclose(moved.sum(axis=-1), 1)
    np.testing.assert_allclose(moved[..., 0] / moved[..., 1], rows[..., 0] / rows[..., 1])
    np.testing.assert_allclose(shift_defaults(moved, -shift, column), rows, rtol=1e-6)


def test_a_master_scale_gives_vasiceks_model_at_its_pds():
    scale = np.array([0.005, 0.15])
    fit = mg.risk.anchor(probit_fit(correlation=0.2), dict(zip("AB", scale, strict=True)))
    np.testing.assert_allclose(pds(fit), scale, rtol=3e-3)
    stressed = mg.risk.default_curve(fit, 1, scenarios="cycle:-2").to_numpy().ravel()
    expected = special.ndtr((special.ndtri(scale) + 2 * np.sqrt(0.2)) / np.sqrt(0.8))
    np.testing.assert_allclose(stressed, expected, rtol=3e-3)


def test_the_sample_and_a_central_tendency_move_all_ratings_alike():
    fitted = as_if_fitted([100, 100, 120, 120])
    table = mg.risk.long_run_pds(mg.risk.anchor(fitted, "sample"))
    assert table["implied"].sum() == pytest.approx(600, rel=3e-3)
    assert not any("imply" in caution for caution in table.attrs["cautions"])
    found = pds(mg.risk.anchor(mg.risk.anchor(fitted, "sample"), 0.03))
    assert found.mean() == pytest.approx(0.03, rel=3e-3)
    assert np.ptp(special.ndtri(found) - special.ndtri([0.02, 0.1])) < 1e-3


def test_cumulative_rates_of_a_known_model_are_met():
    known = probit_fit(correlation=0.2)
    wanted = mg.risk.anchor(known, {"A": 0.01, "B": 0.2})
    table = mg.risk.default_curve(wanted, 4, as_of="ttc").mean(("chain", "draw")).to_pandas()
    fit = mg.risk.anchor(known, table[[2, 4]])
    np.testing.assert_allclose(pds(fit), [0.01, 0.2], rtol=0.02)
    assert not any("cannot meet" in caution for caution in fit.cautions)
    table[4] = table[2] * 1.01
    assert any(
        "cannot meet" in caution for caution in mg.risk.anchor(known, table[[2, 4]]).cautions
    )


def test_the_uncertainty_stays_and_checks_see_the_fit_as_it_was(fitted, tmp_path):
    fit = fitted("p3")
    mg.risk.anchor(fit, 0.01).save(tmp_path / "anchored.nc")
    anchored = mg.load(tmp_path / "anchored.nc")
    before, after = (
        special.ndtri(mg.risk.transition_matrix(one).sel(to="D")[..., 5]) for one in (fit, anchored)
    )
    assert after.mean() < before.mean() - 0.2
    assert after.std() == pytest.approx(before.std().item(), rel=0.1)
    first, second = (mg.diagnostics.predictive_checks(one, draws=20) for one in (fit, anchored))
    pd.testing.assert_frame_equal(first.table, second.table)
    first, second = (mg.diagnostics.to_arviz(one, draws=100) for one in (fit, anchored))
    assert first["posterior_predictive"].equals(second["posterior_predictive"])
    with pytest.raises(mg.InputError, match="before its anchor"):
        mg.update(anchored, fit.data)


def test_commands_take_an_anchor_and_say_so(cli, saved, tmp_path):
    (path := tmp_path / "scale.csv").write_text("Grade;PD %\nBB;1,0\nB;5,0\nCCC;20\n")
    found = cli("matrix", saved("p3"), "--pd-anchor", path, "--format", "csv")
    means = found.table().query("to == 'D'")["mean"].to_numpy()
    np.testing.assert_allclose(means[4:7], [0.01, 0.05, 0.2], rtol=3e-3)
    assert "anchored to scale.csv" in found.err
    assert "lacks AAA, AA, A, BBB" in found.err
    assert "check its units" in cli("matrix", saved("p3"), "--pd-anchor", "0.5").err
    assert "between 0 and 1" in cli("forecast", saved("p3"), "--pd-anchor", "2").err
    path.write_text("rating,1,5\nB,3,15\n")
    assert "--pd-anchor-withdrawals" in cli("matrix", saved("p3"), "--pd-anchor", path).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rating,pd\nB,0.03\nZ,0.1", "row 3: rating 'Z' is not one of"),
        ("rating,pd\nB+,0.03\nB-,0.05", "row 3: rating 'B-' is the same rating"),
        ("rating,pd\nB,0.03\nD,1", "row 3: rating 'D' is not one of"),
        ("rating,pd\nAAA,0\nB,0.03", "row 2: no PD is above zero"),
        ("rating,pd\nB,-0.03", "row 2: pd '-0.03' is not a PD"),
        ("rating,pd\nB,high", "row 2: pd 'high' is not a number"),
        ("rating,1,2\nB,0.05,0.04", "row 2: the rates fall"),
        ("rating,pd,lgd\nB,0.03,0.4", "'lgd' is neither"),
        ("rating,12,24\nB,0.03,0.07", "months or years"),
        ("rating,0.5,1\nB,0.03,0.07", "'0.5' is neither"),
        ("rating,pd,1\nB,0.03,0.04", "of one horizon"),
    ],
)
def test_a_bad_table_is_refused_by_row(tmp_path, text, message):
    (path := tmp_path / "scale.csv").write_text(text)
    with pytest.raises(mg.InputError, match=f"scale.csv: .*{message}"):
        read_pd_scale(path, mg.datasets.sp_annual())


@pytest.mark.parametrize(
    "text",
    [
        "rating,1,2\nB,0.03,0.07",
        "rating,2Y,1Y\nB,7%,3%",
        "rating,12m PD,pd_2y\nB,0.03,0.07",
        "grade,Year 1,Year 2\nB+,3,7",
    ],
)
def test_fractions_and_percentages_read_alike(tmp_path, text):
    (path := tmp_path / "scale.csv").write_text(text)
    found = read_pd_scale(path, mg.datasets.sp_annual()).pds
    np.testing.assert_allclose(found.loc["B"], [0.03, 0.07])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rating,pd\nBBB-,0.003", "BBB- is taken for the whole of BBB"),
        ("rating,pd\nBB,0.03\nB,0.01", "B has a lower PD than a better"),
        ("rating,pd\nB,0.04\nCCC,25", "row 3: a rate is above 1"),
    ],
)
def test_a_doubtful_table_is_read_with_a_caution(tmp_path, text, message):
    (path := tmp_path / "scale.csv").write_text(text)
    (caution,) = read_pd_scale(path, mg.datasets.sp_annual()).cautions
    assert message in caution
