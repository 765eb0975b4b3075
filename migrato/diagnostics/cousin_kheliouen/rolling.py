"""Empirical generators over moving windows, and how many factors their movements suggest."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from migrato.arguments import check_choice
from migrato.data import Counts
from migrato.data.periods import describe_length, length_in_months
from migrato.diagnostics.observed.factors import probit_series
from migrato.errors import InputError
from migrato.models.families.intensity.moves import SEEN_AT_PERIOD_ENDS, has_dated_jumps

_OVERLAP = (
    "The windows overlap, so each jump is counted in {} of them: look at these, never fit them."
)


def rolling_generators(counts: Counts, window: str | None = "1Y") -> xr.Dataset:
    """Jumps over time at risk (Cousin and Kheliouen's eq. 19), in a window ending with each period.

    `counts` comes from histories: the paper's are `histories.to_counts("1M")`. With no window, each
    period stands alone. The result has yearly `intensity`, `probability` over the window, `jumps`
    and `years_at_risk`. A row with no time at risk is NaN, and so is the probability of any row
    that can reach it.
    """
    from migrato.models.families.intensity.exponential import transition_rows

    if counts.exposure is None:
        raise InputError(
            f"{counts.source}: empirical generators need the dates of rating changes; "
            "'migrato estimate' gives a generator for cohort counts"
        )
    months = round(12 * counts.period_years)
    steps, rest = divmod(length_in_months(window), months) if window else (1, 0)
    if rest or not 1 <= steps <= len(counts.periods):
        raise InputError(
            f"{counts.source}: a window is a whole number of periods of {describe_length(months)}, "
            f"at most {len(counts.periods)}, and {window} is not"
        )
    jumps, years = (
        sliding_window_view(table.sum(axis=1), steps, axis=0).sum(axis=-1)
        for table in (counts.exposure.events, counts.exposure.years_at_risk)
    )
    empty, own = years == 0, np.eye(*jumps.shape[1:])
    rates = jumps / np.where(empty, 1, years)[..., None]
    rows = transition_rows(np.ascontiguousarray(rates * steps * counts.period_years))
    rows[((rows[..., : len(own)] > 0) & empty[:, None]).any(axis=-1)] = np.nan
    rates -= own * rates.sum(axis=-1, keepdims=True)
    rates[empty] = np.nan
    notes = [_OVERLAP.format(steps)] * (steps > 1)
    notes += [SEEN_AT_PERIOD_ENDS] * (not has_dated_jumps(counts))
    dims = ("period", "from", "to")
    labels = (counts.periods[steps - 1 :], counts.ratings, counts.states)
    return xr.Dataset(
        {
            "intensity": (dims, rates),
            "probability": (dims, rows),
            "jumps": (dims, jumps),
            "years_at_risk": (dims[:2], years),
        },
        dict(zip(dims, map(list, labels), strict=True)),
        {"notes": notes, "cautions": list(counts.cautions), "window_years": steps * months / 12},
    )


def generator_components(
    generators: xr.Dataset, scale: Literal["intensity", "probit"] = "intensity"
) -> pd.DataFrame:
    """Eigenvalues of the covariance of rolling `generators`, as in the paper's Table 13.

    The `scale` is `intensity` for its intensity half, and `probit` for its structural half: the
    probits ψ of each window's chances of ending in a state or worse (eq. 35). Ratings that lack
    time at risk in some window are left out.
    """
    check_choice("scale", scale, ("intensity", "probit"))
    notes: tuple[str, ...]
    if scale == "probit":
        obligors = generators["years_at_risk"] / generators.attrs["window_years"]
        table = (generators["probability"] * obligors).to_numpy()
        labels = (generators[dim].to_numpy().tolist() for dim in ("from", "to"))
        _, series, notes = probit_series(table, *labels)
    else:
        rates = generators["intensity"].to_numpy()
        series = rates[:, np.eye(rates.shape[1], rates.shape[2]) == 0]
        notes = (
            "Intensities are not standardised, so the noise of small, risky ratings weighs most.",
        )
    series = series[:, np.isfinite(series).all(axis=0)]
    if not np.ptp(series, axis=0).any():
        raise InputError(f"no {scale} is known in every window and varies between them")
    variances = np.linalg.svd(series - series.mean(axis=0), compute_uv=False) ** 2
    variances = variances[variances > 1e-12 * variances[0]] / (len(series) - 1)
    share = variances / variances.sum()
    table = pd.DataFrame({"component": np.arange(len(share)) + 1, "eigenvalue": variances})
    table = table.assign(share=share, cumulative_share=share.cumsum())
    table.attrs = generators.attrs | {"notes": [*generators.attrs["notes"], *notes]}
    return table
