"""Counts set within the span of a longer series."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import migrato as mg
from migrato.data.periods import consecutive
from migrato.data.spanning import spanning_series
from migrato.models.covariates import covariate_dynamics


def counts_of(first, periods):
    return mg.models.portfolio({"A": 50, "B": 20}, first=first, periods=periods)


def series_of(first, values):
    return pd.DataFrame({"x": values}, consecutive(first, len(values)))


def standardised(values):
    return (values - np.mean(values)) / np.std(values)


def test_the_counts_lie_between_empty_periods():
    counts, values = counts_of("2003", 3), np.sin(np.arange(8.0))
    whole = spanning_series(counts, series_of("2000", values), "long")
    assert whole.periods == consecutive("2000", 8)
    np.testing.assert_array_equal(whole.select(2003, 2005).moves, counts.moves)
    assert whole.moves.sum() == counts.moves.sum()
    np.testing.assert_allclose(whole.covariates["x"], standardised(values))
    assert "end with 2005, and the reference carries the cycle on to 2007" in whole.cautions[-1]


@given(st.integers(0, 999), st.integers(4, 12))
def test_recutting_keeps_each_years_mean_both_ways(seed, years):
    fine = np.random.default_rng(seed).normal(size=(years, 4))
    yearly = standardised(fine.mean(axis=1))
    coarser = spanning_series(counts_of("2001", 2), series_of("2000Q1", fine.ravel()), "long")
    np.testing.assert_allclose(coarser.covariates["x"], yearly, atol=1e-9)
    finer = spanning_series(counts_of("2001Q2", 5), series_of("2000", yearly), "long")
    means = finer.covariates["x"].to_numpy().reshape(years, 4).mean(axis=1)
    np.testing.assert_allclose(standardised(means), yearly, atol=1e-9)


def test_finer_periods_do_not_make_the_cycle_last_longer():
    series = series_of("2000", [-2.0, -1, 0, 1, 2])
    for first, a_year in (("2001", 1), ("2001Q1", 4), ("2001-01", 12)):
        whole = spanning_series(counts_of(first, 3), series, "long")
        assert covariate_dynamics(whole).transition.item() ** a_year == pytest.approx(0.4)


def test_beyond_the_series_it_fades_and_that_is_said():
    values = np.array([-2.0, -1, 0, 1, 2])
    whole = spanning_series(counts_of("2003", 4), series_of("2000", values), "long")
    np.testing.assert_allclose(whole.covariates["x"], standardised(np.r_[values, 0.8, 0.32]))
    assert "does not cover 2005, 2006" in whole.cautions[-1]


def test_a_series_that_hardly_overlaps_or_has_no_dates_is_refused():
    series, counts = series_of("2000", [1.0, 3, 2]), counts_of("2002", 3)
    with pytest.raises(mg.InputError, match="long runs from 2000 to 2002, and must cover"):
        spanning_series(counts, series, "long")
    with pytest.raises(mg.InputError, match="numbered"):
        spanning_series(replace(counts, periods=("1", "2", "3")), series, "long")
