"""Stage 2: Tobit links from the indices to default or exit rates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.errors import InputError, listing
from migrato.inference.estimators.pit.correlation import censored_correlation
from migrato.inference.estimators.pit.lasso import Tobit, r_squared, sides_of
from migrato.inference.estimators.pit.stage import Stage, in_every_draw
from migrato.inference.nuts import posterior_of
from migrato.inference.settings import Settings
from migrato.inference.verdict import Verdict, reported
from migrato.models import Model, preset
from migrato.models.families.pit.options import SPARE_PERIODS
from migrato.models.families.pit.rates import KINDS, mean_rates
from migrato.models.families.pit.stage_graphs import tobit_graph

_LEAST_UNCENSORED_SHARE = 0.25
_OWN = "own"


def _check(rates: pd.DataFrame, regressors: pd.DataFrame, kind: str) -> None:
    if len(rates) != len(regressors):
        raise InputError(
            f"there are {len(rates)} periods of rates, but {len(regressors)} of indices"
        )
    for name, column in rates.items():
        if (wrong := (column < 0) | (column > 1)).any():
            raise InputError(
                f"the {kind} rate of {name} must lie between 0 and 1, and is "
                f"{column[wrong].iloc[0]:g} in {column.index[wrong][0]}"
            )
    for name, column in regressors.items():
        if (missing := ~np.isfinite(column)).any():
            raise InputError(f"the index {name} has no value for {listing(column.index[missing])}")
        if column.nunique() == 1:
            raise InputError(f"the index {name} does not vary")
    if len(rates) < (needed := regressors.shape[1] + SPARE_PERIODS):
        raise InputError(
            f"{len(rates)} periods are too few for {regressors.shape[1]} indices in a link, "
            f"which needs {needed}"
        )
    if np.linalg.matrix_rank(np.atleast_2d(regressors.corr()), 1e-10) < regressors.shape[1]:
        raise InputError(
            f"one of {listing(regressors)} is a combination of the others: leave it out"
        )


def _responses(
    rates: pd.DataFrame, proxies: Mapping[str, Floats], usual: Floats, regressors: int, kind: str
) -> tuple[pd.DataFrame, list[str]]:
    """The series to regress for each rating, and where each comes from."""
    found = rates.assign(**proxies)
    needed = max(regressors + SPARE_PERIODS, _LEAST_UNCENSORED_SHARE * rates.notna().sum().max())
    enough = np.flatnonzero(((found > 0) & (found < 1)).sum() >= needed)
    if not len(enough):
        raise InputError(
            f"no rating has the {np.ceil(needed):.0f} periods with some {kind}s that a Tobit link "
            "needs; give proxies or fewer indices, or fit the counts by nuts"
        )
    sources = ["proxy" if rating in proxies else _OWN for rating in rates]
    for at in np.setdiff1d(np.arange(len(sources)), enough):
        if sources[at] == "proxy":
            raise InputError(f"the proxy for {rates.columns[at]} is zero in too many periods")
        lender = found.iloc[:, enough[enough > at][0] if at < enough[-1] else enough[-1]]
        found.iloc[:, at] = (lender * usual[at] / lender.mean()).clip(upper=1)
        sources[at] = f"{lender.name}, rescaled"
    return found, sources


def _tobits(responses: pd.DataFrame, regressors: pd.DataFrame) -> list[Tobit]:
    values, design = responses.to_numpy(float).T, regressors.to_numpy(float)
    return [Tobit(series[np.isfinite(series)], design[np.isfinite(series)]) for series in values]


def _point_estimates(
    responses: pd.DataFrame, regressors: pd.DataFrame, kind: str, selection: str
) -> xr.Dataset:
    fit = Tobit.adaptive_lasso if selection == "lasso" else Tobit.maximum_likelihood
    links = [fit(tobit) for tobit in _tobits(responses, regressors)]
    found = xr.Dataset(
        {
            f"{kind}_{n}": ("from", [getattr(link, n) for link in links])
            for n in ("intercept", "sd")
        },
        {"from": list(responses)},
    )
    if regressors.shape[1]:
        slopes = (("from", f"{kind}_index"), np.array([link.coefficient for link in links]))
        found = found.assign({f"{kind}_coefficient": slopes, f"{kind}_index": list(regressors)})
    return found


def error_correlation(*stages: Stage) -> Floats:
    """Between the errors of every rating in the given links, allowing for their censoring."""
    parts = ([stage.extras[name].to_numpy() for stage in stages] for name in ("residual", "side"))
    return censored_correlation(*map(np.hstack, parts))


def fit_links(
    rates: pd.DataFrame,
    regressors: pd.DataFrame,
    *,
    kind: Literal["default", "exit"] = "default",
    selection: Literal["lasso", "shrinkage", "none"] = "lasso",
    proxies: Mapping[str, Floats] | None = None,
    usual: Floats | None = None,
    model: str | Model = "pit",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
) -> Stage:
    """Fit eq. 2 or 3 to `rates` [period, rating], best rating first: the paper's Table 2.

    `regressors` has a row for each period; coefficients are per sd of each. `selection` is the
    adaptive lasso with BIC, the shrinkage prior of `model` (sampled by NUTS), or none.

    `proxies` stand in for the rates of some ratings. A rating without one whose rate is hardly ever
    positive takes the series of the next worse rating that has enough, rescaled to its own mean
    rate, or to its entry in `usual`. `extras` holds `proxy_excess` (η) and `error_correlation`.
    """
    check_choice("kind", kind, KINDS)
    check_choice("selection", selection, ("lasso", "shrinkage", "none"))
    settings = Settings(seed, chains, draws, 400, 0.9, progress=False)
    stand_ins = {str(name): np.asarray(series, float) for name, series in (proxies or {}).items()}
    try:
        rates, regressors = (
            frame.rename(columns=str).astype(float) for frame in (rates, regressors)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"rates and indices must be numbers ({error})") from None
    if wrong := [r for r, s in stand_ins.items() if r not in rates or s.shape != (len(rates),)]:
        raise InputError(f"the proxy for {listing(wrong)} needs a rating, and a value a period")
    _check(rates, regressors, kind)
    _check(rates.assign(**stand_ins), regressors, f"proxy {kind}")
    regressors = (regressors - regressors.mean()) / regressors.std(ddof=0)
    realised = mean_rates(rates.to_numpy())
    usual = realised if usual is None else usual
    responses, sources = _responses(rates, stand_ins, usual, regressors.shape[1], kind)
    if never := list(responses.columns[~(responses.max() > 0)]):
        raise InputError(
            f"the {kind} rate of {listing(never)} is never above zero: give a proxy for it, or a "
            "mean rate in `usual`"
        )

    means = responses.mean().to_numpy()
    if selection == "shrinkage":
        graph = tobit_graph(preset(model), kind, responses, regressors, means)
        posterior, verdict = posterior_of(graph, settings)
        posterior = reported(posterior)
    else:
        estimates = _point_estimates(responses, regressors, kind, selection)
        posterior, verdict = in_every_draw(estimates, chains, draws), Verdict()

    best = posterior.mean(["chain", "draw"]) if selection == "shrinkage" else estimates
    intercept, sd = (best[f"{kind}_{name}"].to_numpy() for name in ("intercept", "sd"))
    slopes = np.asarray(best.get(f"{kind}_coefficient", np.zeros((len(sd), 0))))
    tobits, values = _tobits(responses, regressors), responses.to_numpy()
    table = pd.DataFrame({"kind": kind, "rating": list(rates), "series": sources}).assign(
        intercept=intercept,
        sd=sd,
        r_squared=[
            r_squared(tobit, intercept[k], slopes[k], sd[k]) for k, tobit in enumerate(tobits)
        ],
        proxy_excess=np.where(np.array(sources) == "proxy", means - realised, 0),
    )
    table = table.join(pd.DataFrame(slopes, columns=[f"per sd of {name}" for name in regressors]))
    residuals = (values - intercept - regressors.to_numpy() @ slopes.T) / sd
    extras = xr.Dataset(
        {
            "mean_rate": ("from", means),
            "proxy_excess": ("from", table["proxy_excess"].to_numpy()),
            "response": (("period", "from"), values),
            "residual": (("period", "from"), residuals),
            "side": (("period", "from"), sides_of(values)),
            "error_correlation": (
                ("from", "other"),
                censored_correlation(residuals, sides_of(values)),
            ),
        },
        {"from": list(rates), "other": list(rates)},
    )
    borrowed = [
        f"{r} ({s})" for r, s in zip(rates, sources, strict=True) if s not in (_OWN, "proxy")
    ]
    remarks = [
        f"These ratings have too few {kind}s for a link of their own, and borrow another's: "
        f"{listing(borrowed, 30)}."
    ] * bool(borrowed)
    return Stage(posterior, table, replace(verdict, remarks=tuple(remarks)), extras)
