"""Counts in a form that netCDF can hold."""

import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from migrato.data.counts import Counts, Exposure

if TYPE_CHECKING:
    import xarray as xr

_PLAIN_FIELDS = (
    "periods",
    "ratings",
    "default",
    "sectors",
    "period_years",
    "withdrawn_label",
    "defaults_only",
    "source",
    "notes",
    "cautions",
    "overlapping",
    "covariate_recipes",
)


def to_dataset(counts: Counts) -> "xr.Dataset":
    import xarray as xr

    rows = ("period", "sector", "from")
    tables: dict[str, Any] = {"moves": ((*rows, "to"), counts.moves)}
    labels = {name: getattr(counts, name) for name in _PLAIN_FIELDS}
    if counts.withdrawn is not None:
        tables["withdrawn"] = (rows, counts.withdrawn)
    if counts.exposure is not None:
        tables["events"] = ((*rows, "to"), counts.exposure.events)
        tables["years_at_risk"] = (rows, counts.exposure.years_at_risk)
    if counts.covariates is not None:
        tables["covariates"] = (("period", "series"), counts.covariates.to_numpy(float))
        labels["series"] = counts.covariate_names
    if (dated := counts.dated_covariates) is not None:
        tables["dated_covariates"] = (("date", "dated_series"), dated.to_numpy(float))
        labels["dated_series"] = list(dated.columns)
        labels["dates"] = [(period, date.isoformat()) for period, date in dated.index]
    return xr.Dataset(tables, attrs={"labels": json.dumps(labels)})


def fields_of(dataset: "xr.Dataset") -> dict[str, Any]:
    """The arguments of `Counts`."""
    labels = json.loads(dataset.attrs["labels"])
    fields = {name: labels[name] for name in _PLAIN_FIELDS if name in labels}
    tables = {name: table.to_numpy() for name, table in dataset.items()}
    if "events" in tables:
        fields["exposure"] = Exposure(tables["events"], tables["years_at_risk"])
    if "covariates" in tables:
        fields["covariates"] = pd.DataFrame(
            tables["covariates"], labels["periods"], labels["series"]
        )
    if "dated_covariates" in tables:
        index = pd.MultiIndex.from_tuples(
            [(period, pd.Timestamp(date)) for period, date in labels["dates"]],
            names=["period", "date"],
        )
        fields["dated_covariates"] = pd.DataFrame(
            tables["dated_covariates"], index, labels["dated_series"]
        )
    return {"moves": tables["moves"], "withdrawn": tables.get("withdrawn"), **fields}
