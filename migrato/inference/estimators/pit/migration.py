"""Stage 3: A and B from realised matrices over several horizons."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from migrato.arguments import tails
from migrato.arrays import Draws, Floats
from migrato.data import Counts
from migrato.errors import InputError, listing
from migrato.inference import backends
from migrato.inference.density import Density
from migrato.inference.estimators.pit import bootstrap, particles, self_normalised
from migrato.inference.estimators.pit.modes import Search
from migrato.inference.estimators.pit.stage import Stage
from migrato.inference.settings import Settings
from migrato.models import Model, preset
from migrato.models.families.pit.band import Band
from migrato.models.families.pit.hints import pseudo_density
from migrato.models.families.pit.pseudo_graph import Panel
from migrato.models.families.pit.rates import realised_matrices
from migrato.models.families.pit.specification import PointInTime

CHAINS, PARTICLES = 4, 500
INTERVAL = 0.9

_FEWEST_ORIGINS = 4
_USUAL_YEARS, _MOST_USUAL_STEPS = 5, 12
_MOST_FUTURES = 50_000_000
_PSEUDO = (
    "A and B come from a pseudo-likelihood that counts each period several times, so the spread of "
    "their draws is not their error, and intervals are too narrow. 'migrato stages' gives "
    "self-normalised errors. At the paper's size their 90% intervals hold only 69% of the truth; "
    "{}."
)
_BOOTSTRAPPED = (
    "The draws of A and B are widened by a parametric bootstrap, which takes the model to be true "
    "and the earlier stages as known."
)


def _specification(model: str | Model) -> PointInTime:
    if not isinstance(found := preset(model), PointInTime):
        raise InputError(f"the point-in-time stages need the pit model, not {found.name}")
    return found


def horizons_for(model: PointInTime, counts: Counts) -> list[int]:
    """The model's, or else one period and the whole years that leave enough origins."""
    longest = len(counts.periods) - _FEWEST_ORIGINS
    if model.horizons:
        if wrong := [horizon for horizon in model.horizons if horizon > longest]:
            raise InputError(
                f"{counts.source}: {len(counts.periods)} periods allow horizons up to "
                f"{max(longest, 0)}, and not {listing(wrong)}"
            )
        return sorted(model.horizons)
    years = (round(year / counts.period_years) for year in range(1, _USUAL_YEARS + 1))
    return sorted({1, *(steps for steps in years if 1 <= steps <= min(longest, _MOST_USUAL_STEPS))})


def panel_of(model: str | Model, parameters: Draws, counts: Counts, seed: int = 0) -> Panel:
    """The counts' realised matrices, and futures simulated from the end of each period.

    `parameters` is one draw of the first two stages, such as a `Truth`'s `draws`.
    """
    model = _specification(model)
    horizons, size, origins = (
        horizons_for(model, counts),
        len(counts.ratings),
        len(counts.periods) - 1,
    )
    if origins * model.paths * max(horizons) * 3 * size > _MOST_FUTURES:
        raise InputError(
            f"{model.paths:,} paths of {max(horizons)} periods from each of {origins} origins are "
            "too many to hold: lower the option paths, or horizons"
        )
    blanks = {
        "weight": np.eye(size)[None],
        "sensitivity": np.zeros((1, size, size)),
        "error": np.zeros((1, origins + 1, 1 + ("exit_intercept" in parameters), size)),
    }
    process, rng = model.process({**parameters, **blanks}, counts), np.random.default_rng(seed)
    assert process.path is not None
    futures = bootstrap.futures_from(process, process.path[0, :-1], model.paths, max(horizons), rng)
    simulate = partial(bootstrap.simulated_residuals, process, counts, horizons)
    return Panel(counts.ratings, horizons, realised_matrices(counts, horizons), futures, simulate)


def _check(panel: Panel) -> None:
    size, horizons = len(panel.ratings), panel.horizons
    if size < 2 or not len(horizons) or any(h != int(h) or h < 1 for h in horizons):
        raise InputError("a panel needs at least 2 ratings, and horizons of whole periods")
    origins = len(panel.realised)
    if panel.realised.shape[1:] != (wanted := (len(horizons), size, size + 1)):
        raise InputError(
            f"each origin's matrices have shape {panel.realised.shape[1:]}, not {wanted}"
        )
    shape = panel.futures.shape
    if shape[3:] != (3, size) or shape[0] != origins or shape[2] < max(horizons) or not shape[1]:
        raise InputError(
            f"the futures have shape {shape}, not ({origins}, paths, {max(horizons)}, 3, {size})"
        )
    if not (np.isfinite(panel.futures) & (panel.futures >= 0)).all():
        raise InputError("the futures must be finite, and zero or more")
    if ((panel.realised < 0) | (panel.realised > 1 + 1e-9)).any():
        raise InputError("realised matrices must hold fractions between 0 and 1")
    if (known := panel.known.any(axis=(1, 2, 3)).sum()) < _FEWEST_ORIGINS:
        raise InputError(f"eq. 7 needs matrices from {_FEWEST_ORIGINS} origins, and has {known}")


def matrix_table(
    posterior: xr.Dataset, band: Band, widened: xr.Dataset | None, normalised: Floats | None = None
) -> pd.DataFrame:
    """The paper's Table 3, from eq. 7's own draws.

    Errors come from the bootstrap's `widened` draws, or else from Shao's W / T [2, from, to].
    """
    ratings, order = posterior["from"].to_numpy(), np.lexsort(band.cells[::-1])
    rows, columns = (index[order] for index in band.cells)
    tables = []
    for at, name in enumerate(("weight", "sensitivity")):
        draws = posterior[name].to_numpy()[..., rows, columns]
        mean = draws.mean(axis=(0, 1))
        if widened is not None:
            wide = widened[name].to_numpy()[..., rows, columns]
            mean, error = wide.mean(axis=(0, 1)), wide.std(axis=(0, 1))
            lower, upper = np.quantile(wide, tails(INTERVAL), axis=(0, 1))
        else:
            assert normalised is not None
            spread, upgrade = normalised[at, rows, columns], (columns < rows) & (at == 1)
            half = np.sqrt(self_normalised.critical_value(INTERVAL) * spread)
            bounds = np.where(upgrade, -np.inf, 0), np.where(upgrade, 0, np.inf if at else 1)
            lower, upper = np.clip([mean - half, mean + half], *bounds)
            error = self_normalised.standard_error(spread)
        table = pd.DataFrame({"parameter": name, "from": ratings[rows], "to": ratings[columns]})
        figures = {"estimate": mean, "se": error, "lower": lower, "upper": upper}
        tables.append(table.assign(**figures, pseudo_sd=draws.std(axis=(0, 1))))
    return pd.concat(tables, ignore_index=True)


def fit_migration(
    panel: Panel,
    *,
    model: str | Model = "pit",
    chains: int = CHAINS,
    draws: int = PARTICLES,
    seed: int = 0,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = False,
) -> Stage:
    """Sample eq. 7 by density-tempered SMC, under the band and priors of `model`: Table 3.

    The table holds each estimate's error and 90% interval, and `extras` the sampler's statistics.
    Errors are self-normalised if the model says so, or if the `panel` is not from `panel_of`.
    The settings are those of `migrato.fit`.
    """
    model = _specification(model)
    _check(panel)
    band = Band(len(panel.ratings), min(model.band, len(panel.ratings) - 1))
    used = Settings(seed, chains, draws, None, target_accept, cores, progress)

    is_bootstrap = model.intervals == "bootstrap" and panel.simulate is not None

    def task() -> Stage:
        whole = Search(model, band, panel)
        whole.mode()
        rng = np.random.default_rng([seed, 1])
        few, exact = whole.thinned(rng), pseudo_density(model, band, panel)
        approximate = pseudo_density(model, band, few, like=panel)
        positions, posterior, statistics, verdict = particles.sample(approximate, exact, used)
        if not is_bootstrap:
            normalised = self_normalised.normaliser(self_normalised.recursive_estimates(whole))
            remedy = "use intervals=bootstrap" + ", on a panel from panel_of" * (not panel.simulate)
            verdict = replace(verdict, remarks=(_PSEUDO.format(remedy),))
            return Stage(
                posterior, matrix_table(posterior, band, None, normalised), verdict, statistics
            )
        moved = bootstrap.widened(positions, whole, few, rng, cores)
        widened = Density(approximate, gradient=False).variables(moved)[["weight", "sensitivity"]]
        table, verdict = (
            matrix_table(posterior, band, widened),
            replace(verdict, remarks=(_BOOTSTRAPPED,)),
        )
        return Stage(posterior.assign(widened), table, verdict, statistics)

    return backends.on_any(task)
