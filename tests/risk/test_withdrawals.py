"""Either convention for withdrawals, from a model that has none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import migrato as mg
from tests.risk.conftest import ROWS


@pytest.fixture(scope="module")
def leaving(static):
    """A fifth of A and half of B are withdrawn every year."""
    withdrawn = (static.data.cohorts * [0.25, 1]).astype(int)
    return replace(static, data=replace(static.data, withdrawn=withdrawn))


def test_competing_withdrawals_give_the_power_of_the_wider_matrix(leaving):
    matrix = np.eye(4)
    matrix[:2] = np.c_[ROWS * [[0.8], [0.5]], [0.2, 0.5]]
    spot = mg.risk.spot_matrices(leaving, 3, exits="observed").sel(horizon=3)
    np.testing.assert_allclose(spot[0, 0], np.linalg.matrix_power(matrix, 3), atol=1e-9)
    curve = mg.risk.default_curve(leaving, 3, exits="observed").sel(horizon=3)
    np.testing.assert_allclose(curve[0, 0], spot[0, 0, :2, 2])
    # A survivor's next year is as risky as ever, less its own chance of leaving.
    forward = mg.risk.default_curve(leaving, 1, kind="forward", exits="observed")
    np.testing.assert_allclose(forward[0, 0, :, 0], [0.016, 0.05])


def test_each_forecast_names_its_convention(leaving, static):
    def notes(fit, **options):
        return " ".join(mg.risk.forecast(fit, 3, **options).attrs["notes"])

    assert "adjusted for withdrawals" in notes(leaving)
    assert "38.5% left each period" in notes(leaving)
    assert "Withdrawals compete" in notes(leaving, exits="observed")
    assert "ithdrawals" not in notes(static)
    with pytest.raises(mg.InputError, match="counts no withdrawals"):
        notes(static, exits="observed")
    with pytest.raises(mg.InputError, match="exits cannot be 'yes'"):
        notes(leaving, exits="yes")


def test_each_sector_has_its_own_withdrawals():
    fit = mg.assume("s1")
    withdrawn = fit.data.cohorts // 10
    withdrawn[:, 0] = 0
    fit = replace(fit, data=replace(fit.data, withdrawn=withdrawn))
    for sector, is_lower in zip(fit.data.sectors, (False, True), strict=False):
        adjusted, competing = (
            mg.risk.default_curve(fit, 2, sector=sector, exits=exits, paths=16)[0, 0, -2, -1]
            for exits in (True, "observed")
        )
        assert (competing < 0.9 * adjusted) if is_lower else np.isclose(competing, adjusted)


@pytest.mark.filterwarnings("ignore:.*Nothing happens for")
def test_a_fit_to_dated_histories_gives_the_pd_of_competing_hazards():
    rng, size = np.random.default_rng(0), 60_000
    entry, stay = rng.uniform(0, 8, size), rng.exponential(1 / 0.36, size)
    days = np.datetime64("2000-01-01") + (365.25 * np.r_[entry, entry + stay]).astype("m8[D]")
    ratings = np.r_[["B"] * size, np.where(rng.random(size) < 1 / 6, "D", "NR")]
    rows = pd.DataFrame({"id": np.tile(np.arange(size), 2), "date": days, "rating": ratings})
    counts = mg.Histories.from_frame(rows).to_counts("1Y").select(first=2001, last=2010)
    fit = mg.fit("intensity", counts, method="ml", seed=1, draws=50)
    curve = mg.risk.default_curve(fit, 5, exits="observed").mean(["chain", "draw"])
    np.testing.assert_allclose(
        curve.sel(rating="B"), -np.expm1(-0.36 * np.arange(1, 6)) / 6, rtol=0.03
    )
    level = mg.risk.long_run_pds(fit).set_index("rating").loc["B"]
    np.testing.assert_allclose(level["pooled"], level["mean"], rtol=0.03)


def test_the_flag_gives_the_competing_pds(leaving, cli, tmp_path):
    leaving.save(path := tmp_path / "fit.nc")
    table = cli("forecast", path, "--horizon", 1, "--observed-exits", "--format", "csv").table()
    np.testing.assert_allclose(table["mean"], [0.016, 0.05])
