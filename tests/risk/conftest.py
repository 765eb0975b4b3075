"""Fits whose parameters are written down, so that tests can work out the answers themselves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import migrato as mg
from migrato.models.layout import portfolio
from migrato.models.truths import Truth

ROWS = np.array([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]])


def probit_fit(rows=ROWS, correlation=0.0, persistence=0.0, ratings="AB", path=None, first="2001"):
    """Vasicek's model with these mean rows. `path` ends the standardised factor's history."""
    sd = np.sqrt(correlation / (1 - correlation))
    at_or_below = np.cumsum(np.asarray(rows)[:, :0:-1], axis=1)[:, ::-1]
    parameters = {"thresholds": special.ndtri(at_or_below) * np.hypot(1, sd)}
    if correlation:
        parameters |= {
            "innovation_sd": sd * np.sqrt(1 - persistence**2),
            "persistence": persistence,
        }
    model = mg.preset("p3" if correlation else "static", link="probit")
    fit = mg.assume(Truth(model, parameters, portfolio(dict.fromkeys(ratings, 100), first, 12)))
    if path is None:
        return fit
    factor = sd * np.pad(path, (12 - len(path), 0))
    return with_posterior(
        fit, fit.posterior.assign(factor=(("chain", "draw", "period"), [[factor]]))
    )


def with_posterior(fit, posterior):
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}))


@pytest.fixture(scope="session")
def make_fit():
    return probit_fit


@pytest.fixture(scope="session")
def static():
    """A and B move by ROWS every year."""
    return probit_fit()


@pytest.fixture(scope="session")
def cyclical():
    """The same on average; the factor was at -2 sds in 2011, and is at -1 now, in 2012."""
    return probit_fit(correlation=0.2, persistence=0.7, path=[-2.0, -1.0])


@pytest.fixture(scope="session")
def uncertain():
    """200 draws of an independent-factor model, whose thresholds shift by N(0, 0.3)."""
    fit = probit_fit(correlation=0.1)
    shifts = 0.3 * special.ndtri((np.arange(200) + 0.5) / 200)
    posterior = fit.posterior.isel(draw=[0] * 200).assign_coords(draw=np.arange(200))
    posterior["thresholds"] = posterior["thresholds"] + xr.DataArray(shifts, dims="draw")
    return with_posterior(fit, posterior)


@pytest.fixture(scope="session")
def with_growth():
    """A probit model on one covariate alone, `gdp`, with a coefficient of 0.1."""

    def make(**options):
        years = [str(year) for year in range(1999, 2013)]
        series = pd.DataFrame({"period": years, "gdp": 2 + 2 * np.sin(np.arange(14.0))})
        base = probit_fit()
        counts = base.data.with_covariates(series, **options)
        coefficient = 0.1 * counts.covariate_recipes["gdp"]["spread"]
        parameters = {
            "thresholds": base.posterior["thresholds"][0, 0],
            "coefficient": [coefficient],
        }
        return mg.assume(Truth(mg.preset("p1", link="probit"), parameters, counts))

    return make


@pytest.fixture
def write(tmp_path):
    def to_file(text, name="scenario.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return to_file


@pytest.fixture(scope="session")
def on_series():
    """Vasicek's model to 2024, whose probit falls by so much for a unit of each covariate.

    With a factor, its sd is 0.5 and its persistence 0.7, and it stands at zero now.
    """

    def make(source, coefficients, factor=False, first="2013", **options):
        base = probit_fit(correlation=0.2 * factor, persistence=0.7, first=first)
        counts = base.data.with_covariates(source, **options)
        parameters = {
            "thresholds": base.posterior["thresholds"][0, 0],
            "coefficient": coefficients,
            **({"innovation_sd": 0.5 * np.sqrt(1 - 0.7**2), "persistence": 0.7} if factor else {}),
        }
        fit = mg.assume(
            Truth(mg.preset("p3" if factor else "p1", link="probit"), parameters, counts)
        )
        path = (("chain", "draw", "period"), np.zeros((1, 1, 12)))
        return with_posterior(fit, fit.posterior.assign(factor=path)) if factor else fit

    return make
