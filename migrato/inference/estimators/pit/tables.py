"""The stages' tables in a fit file. Reading them does not import PyMC."""

import numpy as np
import pandas as pd
import xarray as xr

from migrato.errors import InputError, listing
from migrato.inference.estimators.pit.lasso import Tobit, r_squared
from migrato.inference.estimators.pit.stage import Stage
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.models.families.pit.rates import realised_rates
from migrato.models.families.pit.specification import PointInTime

STAGES = ("indices", "links", "migration")


def as_group(stage: Stage) -> xr.Dataset:
    """Column names can be the user's, which netCDF may not take, so they are kept as labels."""
    columns = {
        f"column_{at}": ("row", values.to_numpy(None if values.dtype.kind in "fi" else str))
        for at, (_, values) in enumerate(stage.table.items())
    }
    return xr.Dataset(columns, {"column": list(stage.table)}).merge(stage.extras)


def _by_column(fit: Fit, kind: str) -> pd.DataFrame:
    """The links' posterior means, laid out as the paper's method has them."""
    mean = fit.posterior.mean(["chain", "draw"])
    table = pd.DataFrame({"kind": kind, "rating": fit.data.ratings})
    intercept, sd = (mean[f"{kind}_{name}"].to_numpy() for name in ("intercept", "sd"))
    slopes = np.asarray(mean.get(f"{kind}_coefficient", np.zeros((len(sd), 0))))
    assert isinstance(fit.model, PointInTime)
    regressors = fit.model.indices(fit.data).regressors(kind)
    explained = np.full(len(sd), np.nan)
    for k, rates in enumerate(realised_rates(fit.data, kind).T):
        if (rates > 0).any():
            tobit = Tobit(rates[np.isfinite(rates)], regressors.to_numpy()[np.isfinite(rates)])
            explained[k] = r_squared(tobit, intercept[k], slopes[k], sd[k])
    table = table.assign(intercept=intercept, sd=sd, r_squared=explained)
    return table.join(pd.DataFrame(slopes, columns=[f"per sd of {name}" for name in regressors]))


def _matrices(fit: Fit) -> pd.DataFrame:
    tables = [
        summarise(fit.posterior[name]).assign(parameter=name) for name in ("weight", "sensitivity")
    ]
    table = pd.concat(tables).rename(columns={"to_rating": "to", "mean": "estimate", "sd": "se"})
    columns = ["parameter", "from", "to", "estimate", "se", "lower", "upper"]
    return table.loc[table["se"] > 0, columns].reset_index(drop=True)


def stage_table(fit: Fit, stage: str) -> pd.DataFrame:
    """One stage's estimates from a fit of `pit`, as in the paper's Tables 1 to 3."""
    if stage not in STAGES:
        raise InputError(f"there is no stage {stage}; choose from {listing(STAGES)}")
    if "stage_indices" not in fit.idata:
        raise InputError(f"only a fit of pit has stages, and this is {fit.name} by {fit.method}")
    if (group := fit.idata.children.get(f"stage_{stage}")) is not None:
        names = group["column"].to_numpy().tolist()
        table = pd.DataFrame({n: group[f"column_{at}"].to_numpy() for at, n in enumerate(names)})
    elif stage == "links":
        kinds = fit.posterior["kind"].to_numpy().tolist()
        table = pd.concat([_by_column(fit, kind) for kind in kinds], ignore_index=True)
    else:
        table = _matrices(fit)

    assert isinstance(fit.model, PointInTime)
    of_smc = "the bootstrap's" if fit.model.intervals == "bootstrap" else "self-normalised"
    errors = "the posterior's" if group is None else of_smc
    notes = {
        "indices": "Coefficients are for standardised indices, at the likeliest windows.",
        "links": "Intercepts, error sds and coefficients are rates a period.",
        "migration": f"The errors and 90% intervals are {errors}.",
    }
    if not fit.verdict.converged:
        table["flag"] = "not converged"
    table.attrs = {"notes": [notes[stage]], "cautions": list(fit.cautions)}
    return table
