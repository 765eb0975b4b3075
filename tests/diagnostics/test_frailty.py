"""Gagliardini and Gouriéroux's section 4.3."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import migrato as mg
from migrato.diagnostics import frailty_correlations
from migrato.models.forecast_origin import hermite_grid


@given(st.floats(0.05, 5), st.floats(0.001, 0.999), st.floats(0.001, 0.999))
def test_a_gamma_frailty_gives_claytons_copula(variance, first, second):
    found = frailty_correlations(
        {"A": first, "B": second}, lambda u: (1 + variance * u) ** (-1 / variance)
    )
    joint = (first**-variance + second**-variance - 1) ** (-1 / variance)
    sd = np.sqrt(first * (1 - first) * second * (1 - second))
    assert found.loc["A", "B"] == pytest.approx((joint - first * second) / sd, abs=1e-7)


def test_it_is_the_downgrade_correlation_of_the_gompertz_link():
    known = mg.models.truth("p3")
    parameters = {**known.parameters, "persistence": 0.0, "innovation_sd": 0.6}
    model = known.model.with_options(link="gompertz")
    fit = mg.assume(replace(known, model=model, parameters=parameters))
    nodes, weights = hermite_grid(1, 60)

    def transform(u):
        return weights @ np.exp(-u * np.exp(-0.6 * nodes[:, 0]))

    spared = [transform(np.exp(cut)) for cut in np.diagonal(known.parameters["thresholds"])]
    found = frailty_correlations(dict(zip(known.layout.ratings, spared, strict=True)), transform)
    np.testing.assert_allclose(
        found, mg.diagnostics.correlations(fit, "downgrade")[0, 0], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("chance", "transform"), [(1.0, lambda u: 1 / (1 + u)), (0.3, lambda u: 0.5)]
)
def test_what_is_no_probability_or_no_transform_is_refused(chance, transform):
    with pytest.raises(mg.InputError):
        frailty_correlations({"A": chance}, transform)
