"""Results that would look right, and are refused, flagged or explained instead."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import migrato as mg

FITS = Path(__file__).resolve().parents[1] / "fixtures" / "fits"
VALUES = {"thresholds": [[-2.0]], "persistence": 0.5, "innovation_sd": 0.4}


def p3_on(layout):
    return mg.assume(mg.models.Truth(mg.preset("p3"), VALUES, layout))


def test_a_maturity_date_stands_over_the_original_term():
    fit = p3_on(mg.models.portfolio({"B": 10}))
    loan = {"rating": ["B"], "exposure": 100, "lgd": 0.5, "maturity_date": "2021-12-31"}
    alone, both = (
        mg.risk.expected_credit_loss(fit, pd.DataFrame(loan | more), standard="cecl")
        .loans["ecl"]
        .item()
        for more in ({}, {"term_months": 120})
    )
    assert both == alone


def test_a_model_that_pools_sectors_has_no_figures_for_one():
    fit = p3_on(mg.models.portfolio({"B": 10}, sectors=("x", "y")))
    for result in (mg.risk.transition_matrix, mg.risk.forecast):
        with pytest.raises(mg.InputError, match="pools the sectors"):
            result(fit, sector="x")
    with pytest.raises(mg.InputError, match="does not tell sectors apart"):
        mg.diagnostics.correlations(fit, sectors="across")


def test_a_constant_series_does_not_disturb_a_model_that_ignores_it():
    fit = mg.load(FITS / "v1-beta.nc")
    series = pd.DataFrame(
        {"flat": 0.1, "a": np.arange(12.0), "b": np.arange(12.0) % 3}, list(fit.data.periods)
    )
    beside = replace(fit, data=replace(fit.data, covariates=series))
    np.testing.assert_allclose(mg.risk.transition_matrix(beside), mg.risk.transition_matrix(fit))


def test_the_return_period_is_in_years_whatever_the_period():
    fit = p3_on(replace(mg.models.portfolio({"B": 10}, first="1"), period_years=2.0))
    rate = mg.risk.forecast(fit, 2, scenarios="1-in-25")["mean"].iloc[-1]
    assert "once in 25.0 years" in mg.summarise(mg.risk.reverse_stress(fit, rate)).attrs["notes"][0]


def test_assumed_parameters_are_not_judged_by_placeholder_counts():
    fit = p3_on(mg.models.portfolio({"B": 10}))
    assert "flag" not in mg.risk.forecast(fit, 1)
    assert "flag" not in mg.diagnostics.correlations(fit).coords
    assert mg.risk.through_the_cycle(fit, 2)["historical"].isna().all()
    with pytest.raises(mg.InputError, match="no data to be checked"):
        mg.diagnostics.predictive_checks(fit)


def test_a_matrix_from_defaults_only_says_that_it_has_no_migrations():
    fit = p3_on(replace(mg.models.portfolio({"B": 10}), defaults_only=True))
    for result in (mg.risk.spot_matrices, mg.risk.forward_generators):
        assert "keep their rating" in " ".join(result(fit, 1).attrs["notes"])


def test_the_basel_curve_says_when_exits_compete():
    notes = mg.risk.basel_comparison(mg.load(FITS / "v1-pit.nc")).attrs["notes"]
    assert "Withdrawals compete with default" in notes[-1]
