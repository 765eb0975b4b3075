"""How much of a macroeconomic series the principal components of the matrices explain."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_count
from migrato.data import Counts
from migrato.diagnostics.observed.factors import principal_components
from migrato.diagnostics.observed.rates import annotated
from migrato.errors import InputError, listing


def factor_regression(
    counts: Counts,
    factors: int | None = None,
    scale: Literal["probit", "rates"] = "probit",
    *,
    within: int | None = None,
    unit_variance: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Each covariate on a constant and the leading scores: Gagliardini and Gouriéroux's 6.4.

    It takes as many `factors` as `principal_components` suggests, and at least one; the paper takes
    three. The other arguments are that function's.
    """
    found = principal_components(
        counts, scale, within=within, unit_variance=unit_variance, seed=seed
    )
    if counts.covariates is None:
        raise InputError(
            f"{counts.source}: the regression needs a macroeconomic series; give it with "
            "--covariates or counts.with_covariates(...)"
        )
    scores = found.scores.set_index("period")
    factors = (found.factors or 1) if factors is None else factors
    check_count("factors", factors, 1)
    if factors > (most := min(scores.shape[1], len(scores) - 2)):
        raise InputError(
            f"{counts.source}: these {len(scores)} periods allow a regression on at most {most} "
            f"factors, not {factors}"
        )
    series = counts.covariates.to_numpy(float)[counts.cohorts.any(axis=(1, 2))]
    if (flat := np.ptp(series, axis=0) == 0).any():
        names = listing(np.array(counts.covariate_names)[flat])
        raise InputError(f"{counts.source}: covariate {names} does not vary over the periods")

    design = np.column_stack([np.ones(len(scores)), scores.iloc[:, :factors]])
    coefficients, residual, *_ = np.linalg.lstsq(design, series)
    spare, terms = len(design) - factors - 1, ["constant", *scores.columns[:factors]]
    se = np.sqrt(np.outer(np.diag(np.linalg.inv(design.T @ design)), residual / spare))
    r_squared = 1 - residual / (len(series) * series.var(axis=0))
    columns = {
        "coefficient": coefficients,
        "se": se,
        "p_value": 2 * special.stdtr(spare, -np.abs(coefficients / se)),
        "r_squared": r_squared,
        "adjusted_r_squared": 1 - (1 - r_squared) * (len(series) - 1) / spare,
        "periods": len(series),
    }
    index = pd.MultiIndex.from_product([counts.covariate_names, terms], names=["series", "term"])
    flat_columns = {name: np.broadcast_to(v, se.shape).T.ravel() for name, v in columns.items()}
    table = annotated(pd.DataFrame(flat_columns, index).reset_index(), counts, ())
    table.attrs["notes"] = [
        *found.table.attrs["notes"],
        "Scores have unit variance. The standard errors take the residuals to be independent over "
        "time, and are too small where they persist.",
    ]
    return table
