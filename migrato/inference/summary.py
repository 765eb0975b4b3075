"""From labelled draws to a table."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_interval, tails
from migrato.arrays import Integers
from migrato.inference.derived import annotate
from migrato.inference.record import Fit
from migrato.inference.verdict import reported

_SAMPLE = ("chain", "draw", "sample")
"""The dims of draws. ArviZ stacks the first two into the third."""


def summarise(
    result: Fit | xr.DataArray | xr.Dataset, interval: float = 0.9, *, latent: bool = False
) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of any result, one row for each entry.

    A `flag` column appears where a fit has not converged, the data says nothing about an entry, or
    the method held it at zero. The table's `attrs` keep the result's `notes` and `cautions`. For a
    fit, the rows are its parameters, and with `latent` its values by period too.
    """
    check_interval(interval)
    if isinstance(result, xr.DataArray):
        return _table(result, interval)
    variables = _parameters(result, latent) if isinstance(result, Fit) else [*result.values()]
    tables = [_named(variable, interval) for variable in variables]
    table = pd.concat(tables, ignore_index=True)
    if "flag" in table:
        table["flag"] = table["flag"].fillna("")
    table.attrs = tables[0].attrs
    return table


def _table(result: xr.DataArray, interval: float) -> pd.DataFrame:
    sample = [dim for dim in _SAMPLE if dim in result.dims]
    dims = [dim for dim in result.dims if dim not in sample]
    labels = list(product(*(result[dim].to_numpy().tolist() for dim in dims)))
    values = result.transpose(*dims, *sample).to_numpy().reshape(len(labels), -1)
    lower, upper = np.quantile(values, tails(interval), axis=-1)
    table = pd.DataFrame(labels, columns=dims).assign(
        mean=values.mean(axis=-1), sd=values.std(axis=-1), lower=lower, upper=upper
    )
    if "flag" in result.coords:
        entries = result.isel(dict.fromkeys(sample, 0), drop=True)
        table["flag"] = result["flag"].broadcast_like(entries).transpose(*dims).to_numpy().ravel()
    table.attrs = {key: list(result.attrs.get(key, ())) for key in ("notes", "cautions")}
    return table


def parameter_names(variable: xr.DataArray) -> list[str]:
    """A name for each entry, such as `thresholds[BB,B]`."""
    axes = [map(str, variable[dim].to_numpy()) for dim in variable.dims if dim not in _SAMPLE]
    return [
        f"{variable.name}[{','.join(at)}]" if at else str(variable.name) for at in product(*axes)
    ]


def _named(variable: xr.DataArray, interval: float) -> pd.DataFrame:
    """The same table, with the labels folded into one `parameter` column."""
    table = _table(variable, interval).drop(columns=[d for d in variable.dims if d not in _SAMPLE])
    table.insert(0, "parameter", parameter_names(variable))
    return table


def _flags(fit: Fit, variable: xr.DataArray, unsupported: Any) -> np.ndarray:
    flags = np.where(unsupported, "no data", "")
    if variable.name not in fit.settings.get("held_at_zero", ()):
        return flags
    held = (variable == 0).all(["chain", "draw"]).to_numpy()
    return np.where(held, np.where(unsupported, "no data; held at zero", "held at zero"), flags)


def _parameters(fit: Fit, latent: bool) -> list[xr.DataArray]:
    unsupported = fit.model.unsupported(fit.data)
    variables = [
        annotate(variable, fit, flags=_flags(fit, variable, unsupported.get(str(name), False)))
        for name, variable in reported(fit.posterior).items()
        if latent or "period" not in variable.dims
    ]
    return sorted(variables, key=lambda variable: ("period" in variable.dims, variable.ndim))


def with_labels_last(table: pd.DataFrame) -> pd.DataFrame:
    """Move `scenario` and `flag` to the end, so that other columns have one place in any table."""
    last = [name for name in ("scenario", "flag") if name in table]
    return table[[*table.columns.drop(last), *last]]


def flag_column(fit: Fit, flags: tuple[str, ...], rows: Integers) -> dict[str, pd.Series]:
    """The `flag` of rows that each have one of `flags`; nothing if there is nothing to say."""
    if not fit.verdict.converged:
        flags = tuple("; ".join(filter(None, ["not converged", flag])) for flag in flags)
    return {"flag": pd.Series(flags).take(rows).reset_index(drop=True)} if any(flags) else {}
