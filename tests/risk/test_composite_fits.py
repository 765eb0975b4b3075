"""A composite likelihood sees no cycle. Each result refuses, or is the same whatever the cycle."""

import inspect
import re
from dataclasses import is_dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import migrato as mg
from migrato.inference.derived import Sample
from migrato.inference.needs import Need

LOANS = pd.DataFrame({"rating": ["BBB", "B"], "exposure": 100, "lgd": 0.5, "maturity": 1})
LONG_LOANS = LOANS.assign(maturity=3)
STRESSES = ("1-in-25", "cycle:-2", "replay:2008")
STARTS = [{"as_of": 2008}, *({"scenarios": stress} for stress in STRESSES)]

# For each result, the arguments with which it must refuse, and those with which it may not.
CALLS = {
    "risk.basel_comparison": ([{}], []),
    "risk.default_curve": (
        [{"horizon": 2}, {"horizon": 1, "realised": True}, *({"horizon": 1} | s for s in STARTS)],
        [{"horizon": 1}, {"horizon": 1, "step": "3M"}],
    ),
    "risk.expected_credit_loss": (
        [
            {"portfolio": LONG_LOANS, "standard": "cecl"},
            *({"portfolio": LOANS} | s for s in STARTS),
        ],
        [{"portfolio": LOANS, "standard": "cecl"}],
    ),
    "risk.forecast": ([{"horizon": 2}, *({"horizon": 1} | s for s in STARTS)], [{"horizon": 1}]),
    "risk.forward_generators": ([{"horizon": 2}, {"horizon": 1, "as_of": 2008}], [{"horizon": 1}]),
    "risk.long_run_pds": ([], [{}]),
    "risk.loss_distribution": ([{"portfolio": LOANS}], []),
    "risk.matrix_between": ([{"start": "2008-01-31", "end": "2008-06-30"}], []),
    "risk.renewal": ([], [{"entry": {"A": 1}}]),
    "risk.reverse_stress": ([{"default_rate": 0.1}], []),
    "risk.spot_matrices": ([{"horizon": 2}, {"horizon": 1, "as_of": 2008}], [{"horizon": 1}]),
    "risk.through_the_cycle": ([{"years": 2}], [{"years": 1}]),
    "risk.transition_matrix": ([{"horizon": 2}, {"at": 2008}], [{}, {"horizon": "6M"}]),
    "diagnostics.compare": ([{}], []),
    "diagnostics.correlations": ([{}, {"kind": "asset"}], []),
    "diagnostics.credit_cycle": ([{}], []),
    "diagnostics.cross_validate": ([{}], []),
    "diagnostics.fitted_probabilities": ([{}], []),
    "diagnostics.joint_probabilities": ([{}], []),
    "diagnostics.loo": ([{}], []),
    "diagnostics.predictive_checks": ([{}], []),
    "diagnostics.prior_sensitivity": ([{}], []),
    "report.plot_cycle": ([{}], []),
}
OTHER_REASONS = {
    "risk.matrix_between": "moves in whole periods",
    "diagnostics.prior_sensitivity": "needs a posterior from nuts",
}


def cases(column):
    return [(name, given) for name, calls in CALLS.items() for given in calls[column]]


def first_argument(function):
    return next(iter(inspect.signature(function).parameters))


def run(name, fit, given):
    package, result = name.split(".")
    function = getattr(getattr(mg, package), result)
    return function({"a": fit, "b": fit} if first_argument(function) == "fits" else fit, **given)


def figures(result):
    if is_dataclass(result):
        return np.concatenate([figures(part) for part in vars(result).values()])
    if isinstance(result, pd.DataFrame):
        result = result.select_dtypes("number")
    if isinstance(result, pd.DataFrame | xr.DataArray):
        return result.to_numpy().astype(float).ravel()
    return np.zeros(0)


@pytest.fixture(scope="module")
def composite():
    counts = mg.simulate(mg.models.probit_design(1), seed=1).counts
    counts = replace(counts, periods=range(1901, 2021), period_years=1.0)
    return mg.fit("probit", counts, method="cl1", draws=20, chains=1, seed=1)


@pytest.fixture(scope="module")
def cyclical(composite):
    """The same draws, with a third of each rating's variance given to a persistent factor."""
    draws = composite.posterior
    total, one = draws["total_volatility"], xr.ones_like(draws["level"][..., 0].drop_vars("from"))
    draws = draws.assign(
        volatility=total * np.sqrt(2 / 3),
        sensitivity=total * np.sqrt(1 / 3),
        persistence=0.8 * one,
        factor=one * xr.DataArray(np.full(len(composite.data.periods), -2.0), dims="period"),
    )
    return replace(composite, idata=xr.DataTree.from_dict({"posterior": draws}))


def test_an_anchor_to_later_years_needs_the_cycle(composite):
    with pytest.raises(mg.InputError, match=re.escape(composite.why_not(Need.DYNAMICS))):
        mg.risk.anchor(composite, pd.DataFrame({"rating": ["B"], "2": [0.3]}))


def test_every_public_result_is_listed():
    results = {
        f"{package}.{name}"
        for package in ("risk", "diagnostics", "report")
        for name in getattr(mg, package).__all__
        if inspect.isfunction(function := getattr(getattr(mg, package), name))
        and first_argument(function) in ("fit", "fits")
    }
    # These two hold whichever of the others a fit can give.
    assert results - {"report.write", "diagnostics.to_arviz", "risk.anchor"} == CALLS.keys()


def test_arviz_gets_no_group_that_rests_on_the_cycle(composite):
    assert set(mg.diagnostics.to_arviz(composite).children) == {"posterior", "observed_data"}


@pytest.mark.parametrize(("name", "given"), cases(0))
def test_a_result_that_rests_on_the_cycle_refuses(composite, name, given):
    with pytest.raises(mg.InputError, match=OTHER_REASONS.get(name, r"use (the method )?ml")):
        run(name, composite, given)


@pytest.mark.parametrize(("name", "given"), cases(1))
def test_any_other_is_the_same_whatever_the_cycle(composite, cyclical, name, given):
    without, with_cycle = (figures(run(name, fit, given)) for fit in (composite, cyclical))
    assert without.size
    np.testing.assert_allclose(with_cycle, without, rtol=0.02, atol=1e-3)


def test_the_added_cycle_shows_in_a_result_that_does_not_ask(composite, cyclical):
    unasked = replace(cyclical, unidentified={})
    assert mg.diagnostics.correlations(unasked, "asset").min() == pytest.approx(1 / 3)
    stressed, usual = (mg.risk.forecast(fit, 1)["mean"].iloc[-1] for fit in (unasked, composite))
    assert stressed > 1.5 * usual


def test_the_fitted_path_goes_only_to_a_result_that_declares_it(cyclical):
    fit = replace(cyclical, unidentified={})
    assert Sample(fit, needs=[Need.DYNAMICS]).process().path is None
    assert (Sample(fit, needs=[Need.CYCLE]).process().path == -2).all()


def test_needs_are_still_known_by_their_names(composite, tmp_path):
    composite.save(tmp_path / "fit.nc")
    loaded = mg.load(tmp_path / "fit.nc")
    assert loaded.unidentified.keys() == {"comparison", "correlations", "cycle", "dynamics"}
    with pytest.raises(mg.InputError, match="cannot tell the factor from the noise"):
        loaded.require("cycle")
