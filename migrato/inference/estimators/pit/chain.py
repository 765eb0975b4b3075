"""The stages run one after another on some counts, as one fit."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from migrato.data import Counts
from migrato.errors import listing
from migrato.inference import nuts
from migrato.inference.estimators.pit import migration
from migrato.inference.estimators.pit.indices import fit_indices
from migrato.inference.estimators.pit.links import error_correlation, fit_links
from migrato.inference.estimators.pit.stage import Stage, in_every_draw, together
from migrato.inference.estimators.pit.tables import as_group
from migrato.inference.settings import Estimate, Settings
from migrato.inference.verdict import Verdict
from migrato.models.families.pit.rates import kinds_of, realised_rates, usual_rates
from migrato.models.families.pit.specification import PointInTime

_SMC_OPTIONS = ("selection", "proxies", "horizons", "paths", "intervals", "far_moves")
_NO_POSTERIOR = (
    "the paper's pseudo-likelihood gives no posterior of the counts, so it cannot be "
    "cross-validated; score it by 'migrato backtest --method smc', or refit with --method nuts"
)
_POINT_LINKS = (
    "The links are point estimates from the adaptive lasso, so intervals leave out their error; "
    "--option selection=shrinkage includes it."
)


def _first_stage(model: PointInTime, counts: Counts, chains: int, draws: int, seed: int) -> Stage:
    indices = model.indices(counts)
    return fit_indices(
        indices.table,
        default_indices=indices.roles.default,
        exit_indices=indices.roles.exit,
        longest_window=model.longest_window,
        chains=chains,
        draws=draws,
        seed=seed,
    )


def _about_indices(model: PointInTime, counts: Counts) -> dict[str, object]:
    indices = model.indices(counts)
    return {"index_values": len(indices.series), "index_values_a_period": indices.steps}


def _ignored(model: PointInTime) -> tuple[str, ...]:
    """The remark on options that were set, though only the paper's method reads them."""
    now = PointInTime().options
    usual = (now, {**now, **model.former_options})
    changed = [name for name in _SMC_OPTIONS if all(model.options[name] != o[name] for o in usual)]
    remark = f"The method nuts ignores options that are for smc alone: {listing(changed)}."
    return (remark,) * bool(changed)


def by_counts(model: PointInTime, counts: Counts, settings: Settings) -> Estimate:
    """The indices are observed, so their dynamics and the rest are independent in the posterior."""
    started = time.perf_counter()
    sizes = (settings.chains or 4, settings.draws or model.usual_settings["draws"])
    first = _first_stage(model, counts, *sizes, settings.seed)
    seconds, rest = time.perf_counter() - started, nuts.run(model, counts, settings)
    started, posterior = time.perf_counter(), rest.groups["posterior"]
    if sizes != (sizes := (posterior.sizes["chain"], posterior.sizes["draw"])):
        first = _first_stage(model, counts, *sizes, settings.seed)
    seconds += rest.details["sampling_seconds"] + time.perf_counter() - started
    groups = {"posterior": posterior.merge(first.posterior), "stage_indices": as_group(first)}
    return Estimate(
        {**rest.groups, **groups},
        together(rest.verdict, first.verdict, Verdict(remarks=_ignored(model))),
        {**rest.details, **_about_indices(model, counts), "sampling_seconds": seconds},
    )


def _second_stage(
    model: PointInTime, counts: Counts, chains: int, draws: int, seeds: list[int]
) -> list[Stage]:
    covariates = counts.covariates
    proxies = {r: covariates[name] for r, name in model.proxy_series.items()}  # type: ignore[index]
    return [
        fit_links(
            pd.DataFrame(realised_rates(counts, kind), counts.periods, counts.ratings),
            model.indices(counts).regressors(kind),
            kind=kind,  # type: ignore[arg-type]
            selection=model.selection,
            proxies=proxies if kind == "default" else None,
            usual=usual_rates(counts, kind),
            model=model,
            chains=chains,
            draws=draws,
            seed=seed,
        )
        for kind, seed in zip(kinds_of(counts), seeds, strict=False)
    ]


def _errors(
    links: list[Stage], posterior: xr.Dataset, model: PointInTime, counts: Counts, seed: int
) -> xr.DataArray:
    """Each period's Tobit errors: known where the rate is not censored, and otherwise drawn."""
    rng, found = np.random.default_rng(seed), []
    for kind, link in zip(kinds_of(counts), links, strict=True):
        mean = posterior[f"{kind}_intercept"].to_numpy()[:, :, None]
        if (slopes := posterior.get(f"{kind}_coefficient")) is not None:
            mean = mean + model.indices(counts).regressors(kind).to_numpy() @ slopes.to_numpy().mT
        rates, side = link.extras["response"].to_numpy(), link.extras["side"].to_numpy()
        residual = (rates - mean) / posterior[f"{kind}_sd"].to_numpy()[:, :, None]
        low, high = np.where(side > 0, residual, -np.inf), np.where(side < 0, residual, np.inf)
        drawn = stats.truncnorm.ppf(rng.random(residual.shape), low, high)
        found.append(np.where((side == 0) & np.isfinite(rates), residual, drawn))
    coords = {"period": list(counts.periods), "kind": list(kinds_of(counts))}
    return xr.DataArray(
        np.stack(found, axis=3), coords, ("chain", "draw", "period", "kind", "from")
    )


def _with_far_moves(
    weight: xr.DataArray, model: PointInTime, counts: Counts, seed: int
) -> xr.DataArray:
    """As under nuts, all cells beyond one side of the band share a weight, no larger than its last.

    It is drawn from their pooled odds against staying, with half a move added.
    """
    rated, distances = counts.moves.sum(axis=(0, 1))[:, :-1], model.band_on(counts).distances
    found, rng = weight.to_numpy().copy(), np.random.default_rng([seed, 1])
    for side in (distances > model.band, distances < -model.band):
        for row in np.flatnonzero(side.any(axis=1)):
            moved = rng.gamma(rated[row, side[row]].sum() + 0.5, size=found.shape[:2])
            last = found[..., row, row + np.sign(distances[row, side[row]][0]) * model.band]
            odds = moved / (side[row].sum() * (rated[row, row] + 1))
            found[..., row, side[row]] = np.minimum(odds, last)[..., None]
    return weight.copy(data=found)


def by_pseudo_likelihood(model: PointInTime, counts: Counts, settings: Settings) -> Estimate:
    """As in the paper, each stage takes the estimates of those before it as known."""
    migration.horizons_for(model, counts)
    chains, draws = settings.chains or migration.CHAINS, settings.draws or migration.PARTICLES
    seeds = np.random.default_rng(settings.seed).integers(2**31, size=5).tolist()
    started = time.perf_counter()
    links = _second_stage(model, counts, chains, draws, seeds[:2])
    first = _first_stage(model, counts, chains, draws, settings.seed)

    labels = [f"{kind} {rating}" for kind in kinds_of(counts) for rating in counts.ratings]
    constants = xr.Dataset(
        {
            "usual_default": links[0].extras["mean_rate"],
            "proxy_excess": links[0].extras["proxy_excess"],
            "error_correlation": (("link", "other_link"), error_correlation(*links)),
        },
        {"link": labels, "other_link": labels},
    )
    parts = [first.posterior, *(link.posterior for link in links)]
    known = xr.merge(
        [*parts, in_every_draw(constants, chains, draws)], join="exact", compat="equals"
    )
    point = {
        str(name): value.to_numpy()[None] for name, value in known.mean(["chain", "draw"]).items()
    }
    panel = migration.panel_of(model, point, counts, seeds[2])
    third = migration.fit_migration(
        panel,
        model=model,
        chains=chains,
        draws=draws,
        seed=seeds[3],
        target_accept=settings.target_accept,
        cores=settings.cores,
        progress=settings.progress,
    )
    posterior = known.merge(third.posterior).assign(
        error=_errors(links, known, model, counts, seeds[4])
    )

    rated = counts.moves.sum(axis=(0, 1))[:, :-1]
    beyond = rated[np.abs(model.band_on(counts).distances) > model.band].sum()
    remarks = [_POINT_LINKS] * (model.selection == "lasso")
    is_pooled = model.far_moves == "pooled"
    if is_pooled:
        posterior["weight"] = _with_far_moves(posterior["weight"], model, counts, seeds[4])
    if beyond:
        fate = "keep their pooled odds" if is_pooled else "have probability zero"
        remarks.append(
            f"{beyond:,} moves in the data are longer than the band of {model.band}, and {fate} "
            "in every period; --option band=N widens it."
        )
    stages = (first, *links, third)
    both = Stage(known, pd.concat([link.table for link in links], ignore_index=True), Verdict())
    groups = {
        "posterior": posterior,
        "sample_stats": third.extras,
        "stage_indices": as_group(first),
        "stage_links": as_group(both),
        "stage_migration": as_group(replace(third, extras=xr.Dataset())),
    }
    details = {
        "chains": chains,
        "draws": draws,
        "stages": int(third.extras["stages"].sum("leg").max()),
    }
    details |= {"horizons": list(panel.horizons), "sampling_seconds": time.perf_counter() - started}  # type: ignore[dict-item]
    return Estimate(
        groups,
        together(*(stage.verdict for stage in stages), Verdict(remarks=tuple(remarks))),
        {**details, **_about_indices(model, counts)},
        {"comparison": _NO_POSTERIOR},
    )
