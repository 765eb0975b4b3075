"""A fit's counts with a later file's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import migrato as mg
from migrato.data.joining import extended

WHOLE = mg.datasets.sp_annual().select(2010, 2020)
OLD = WHOLE.select(last=2017)


@given(st.integers(2010, 2018), st.integers(2018, 2020))
def test_any_overlap_gives_the_same_counts(first, last):
    joined, expected = extended(OLD, WHOLE.select(first, last), False), WHOLE.select(last=last)
    assert joined.to_xarray().equals(expected.to_xarray())
    assert joined.cautions == expected.cautions


def test_earlier_periods_than_the_fits_are_left_out_aloud():
    joined = extended(OLD, mg.datasets.sp_annual().select(last=2020), False)
    assert joined.periods == WHOLE.periods
    assert "before 2010, where the fit starts, were left out" in joined.cautions[-1]


@pytest.mark.parametrize("field", ["moves", "withdrawn"])
def test_revisions_are_refused_unless_accepted(field):
    table = getattr(WHOLE, field).copy()
    table[3, 0, 2] += 1
    revised = replace(WHOLE, **{field: table})
    with pytest.raises(mg.InputError, match=r"s in 2013\..*--accept-revisions"):
        extended(OLD, revised, False)
    joined = extended(OLD, revised, True)
    assert np.array_equal(getattr(joined, field), table)
    assert "revised" in joined.cautions[-1]
    corrected = extended(OLD, revised.select(2013, 2014), True)
    assert np.array_equal(getattr(corrected, field), table[:8])


def test_a_new_period_may_lack_a_rating_or_a_sector():
    old = mg.Counts(np.ones((2, 2, 3, 4)), [2001, 2002], ["A", "B", "C"], sectors=["x", "y"])
    new = mg.Counts(np.arange(6).reshape(1, 1, 2, 3), [2003], ["A", "C"], sectors=["y"])
    moves = extended(old, new, False).moves[-1]
    assert not moves[0].any()
    assert moves[1].tolist() == [[0, 0, 1, 2], [0, 0, 0, 0], [3, 0, 4, 5]]


@pytest.mark.parametrize("first", [2010, 2016])
def test_covariates_keep_the_fits_units(first):
    options = {"standardise": True, "lag": 1}
    old, new = (c.with_covariates("gdp-growth", **options) for c in (OLD, WHOLE.select(first)))
    joined, raw = extended(old, new, False), WHOLE.with_covariates("gdp-growth", lag=1)
    (name,) = raw.covariate_names
    recipe, earlier = joined.covariate_recipes[name], raw.covariates[name][:8]
    assert (recipe["centre"], recipe["spread"]) == pytest.approx(
        (earlier.mean(), earlier.std(ddof=0))
    )
    pd.testing.assert_frame_equal(
        joined.covariates * recipe["spread"] + recipe["centre"], raw.covariates
    )
    known = {p: v * recipe["spread"] + recipe["centre"] for p, v in recipe["by_period"].items()}
    assert known == pytest.approx(raw.covariate_recipes[name]["by_period"])


GROWTH = OLD.with_covariates("gdp-growth")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (OLD, OLD, "no counts after 2017"),
        (OLD, WHOLE.select(2019), "every period from 2018 on"),
        (OLD, mg.datasets.sp_annual_defaults(), "its states are"),
        (OLD, replace(WHOLE, period_years=0.5), "its periods last 6 months"),
        (GROWTH, WHOLE, "give the same --covariates"),
        (GROWTH, WHOLE.with_covariates("gdp-growth", lag=1), "has the lag 1, and in the fit 0"),
        (
            replace(GROWTH, covariates=GROWTH.covariates + np.eye(8)[2][:, None]),
            WHOLE.with_covariates("gdp-growth"),
            "values of .* in 2012",
        ),
    ],
)
def test_data_that_does_not_go_on_from_the_fit_is_refused(old, new, message):
    with pytest.raises(mg.InputError, match=message):
        extended(old, new, False)


def test_a_coarser_scale_is_refused_and_any_absent_state_is_named():
    later = WHOLE.select(2018)
    merged = np.delete(np.delete(later.moves, 6, axis=2), 6, axis=3)
    with pytest.raises(mg.InputError, match=r"no rating CCC-C, where .* obligors ended 2017"):
        extended(OLD, mg.Counts(merged, later.periods, later.ratings[:6]), False)
    few = mg.Counts(np.ones((2, 1, 3, 4)), [2001, 2002], ["A", "B", "C"])
    joined = extended(few, mg.Counts(np.ones((1, 1, 2, 3)), [2003], ["A", "C"]), False)
    assert "It has no B, so nobody" in joined.cautions[-1]


def test_a_period_that_a_revision_lacks_is_removed_aloud():
    joined = extended(OLD, WHOLE.without(2013), True)
    assert any("no counts in 2013, so the fit's were REMOVED" in text for text in joined.cautions)
