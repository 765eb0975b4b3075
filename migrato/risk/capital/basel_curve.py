"""Default correlation against PD: the curve that the Basel formula implies, beside a fit's."""

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats
from migrato.diagnostics.correlation import correlations
from migrato.errors import InputError
from migrato.inference.record import Fit
from migrato.inference.summary import summarise
from migrato.risk.capital.basel import Basel
from migrato.risk.level import level_cautions, require_default
from migrato.risk.matrix import transition_matrix


def implied_default_correlation(pds: Floats, basel: Basel) -> Floats:
    """Of two obligors with the same PD, in the formula's one-factor Gaussian model."""
    pds = np.clip(pds, 1e-12, 1 - 1e-12)
    asset = basel.correlation(pds)
    # Owen's T gives the chance that exactly one of the two defaults.
    just_one = 4 * special.owens_t(special.ndtri(pds), np.sqrt((1 - asset) / (1 + asset)))
    return 1 - just_one / (2 * pds * (1 - pds))


def basel_comparison(
    fit: Fit, basel: Basel | None = None, *, interval: float = 0.9, draws: int | None = None
) -> pd.DataFrame:
    """Each rating's one-year default correlation, and Basel's at the same PD.

    These are Gagliardini and Gouriéroux's Figures 1 and 2. Both the PD and the fitted correlation
    (`mean`, `lower`, `upper`) are through the cycle, with any covariates varying as in the data,
    since the formula's one factor stands for all systematic risk. `basel` picks the formula,
    `interval` is the probability between the bounds, and `draws` the most draws to use.
    """
    require_default(fit)
    basel, counts = basel or Basel(), fit.data
    periods = round(1 / counts.period_years)
    if not np.isclose(periods * counts.period_years, 1):
        raise InputError(f"{counts.source}: its periods do not add up to Basel's one-year horizon")
    fitted = correlations(fit, "default", horizon=periods, covariates="vary", draws=draws)
    summary = summarise(fitted, interval)
    own = summary[summary["first"] == summary["second"]].reset_index(drop=True)
    matrix = transition_matrix(fit, periods, draws=draws).mean(["chain", "draw"])
    pds = matrix.sel({"from": list(counts.ratings), "to": counts.default}).to_numpy()
    table = pd.DataFrame({"rating": counts.ratings, "pd": pds}).join(
        own[["mean", "lower", "upper"]]
    )
    table["basel"] = implied_default_correlation(pds, basel)
    table["basel_asset_correlation"] = basel.correlation(np.clip(pds, 0, 1))
    if "flag" in own:
        table["flag"] = own["flag"]
    table.attrs = summary.attrs
    table.attrs["cautions"] += level_cautions(fit)
    table.attrs["notes"].append(
        f"Basel's is the {basel.asset_class} correlation"
        + (" of a large financial firm, under Basel III" if basel.large_financial else "")
        + (f" at sales of {basel.sales:g} million" if basel.sales is not None else "")
        + (", which Basel II and III share." if not basel.large_financial else ".")
    )
    if len(fit.model.outcomes(counts)) > len(counts.destinations):
        table.attrs["notes"].append(
            "Withdrawals compete with default here. Portfolio losses leave them out, so the PDs "
            "behind their Basel capital are higher."
        )
    return table
