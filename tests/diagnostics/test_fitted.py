from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import migrato as mg
from migrato.diagnostics import fitted, fitted_probabilities

FITS = Path(__file__).parents[1] / "fixtures" / "fits"


@pytest.mark.parametrize("file", sorted(FITS.glob("*.nc")), ids=lambda file: file.stem)
def test_a_period_has_its_own_matrix_and_its_own_frequencies(file):
    fit = mg.load(file)
    counts, period = fit.data, fit.data.periods[4]
    table = fitted_probabilities(fit).query("period == @period")
    expected = 0
    for sector, cohorts in zip(counts.sectors or [None], counts.cohorts[4], strict=True):
        matrix = mg.risk.transition_matrix(fit, at=period, sector=sector).values
        rows = matrix[..., : len(counts.ratings), : len(counts.states)]
        shares = cohorts / counts.cohorts[4].sum(axis=0)
        expected += shares[:, None] * rows / rows.sum(axis=-1, keepdims=True)
    expected, moves = expected.reshape(-1, len(table)), counts.moves[4].sum(axis=0)
    np.testing.assert_allclose(table["mean"], expected.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(table["upper"], np.quantile(expected, 0.95, axis=0), atol=1e-12)
    np.testing.assert_allclose(table["observed"], (moves / moves.sum(axis=1)[:, None]).ravel())
    assert table["flag"].str.startswith("not converged").all()
    assert table.attrs["cautions"] == list(fit.cautions)


def test_cumulative_figures_are_of_a_state_or_worse(cli):
    plain, cumulative = (
        cli("check", FITS / "v1-probit.nc", "--show", show, "--format", "csv").table()
        for show in ("fitted", "cumulative")
    )
    states = list(plain["to"].unique())
    assert list(cumulative["to"].unique()) == states[1:]
    summed = plain[plain["to"].isin(states[4:])].groupby(["period", "from"], sort=False)
    columns = ["observed", "mean"]
    np.testing.assert_allclose(
        cumulative[cumulative["to"] == states[4]][columns], summed[columns].sum()
    )


def test_a_gap_is_flagged_and_blocks_change_nothing(monkeypatch):
    fit = mg.load(FITS / "v1-ordered.nc")
    fit = replace(fit, data=fit.data.without("1982Q1"))
    whole = fitted_probabilities(fit)
    gap = whole.query("period == '1982Q1'")
    assert gap["observed"].isna().all()
    assert gap["flag"].str.endswith("no data").all()
    np.testing.assert_allclose(gap.groupby("from")["mean"].sum(), 1)
    monkeypatch.setattr(fitted, "_BLOCK_FLOATS", 2500)
    pd.testing.assert_frame_equal(fitted_probabilities(fit), whole)


def test_assumed_parameters_are_refused():
    with pytest.raises(mg.InputError, match="no data to be checked against"):
        fitted_probabilities(mg.assume("p3"))
