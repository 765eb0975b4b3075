"""How the rating moves of two obligors depend on each other."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.diagnostics import moments
from migrato.diagnostics.events import Events, Moves, event_pair
from migrato.diagnostics.moments import Moments
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample, covariate_note, first_process
from migrato.inference.record import Fit
from migrato.models.outlook import Covariates, Outlook, square
from migrato.models.process import Process

type Sectors = str | tuple[str, str]

_SAMPLED_DRAWS, _SAMPLED_PATHS = 400, 1024
_MOST_VALUES = 50_000_000


def correlations(
    fit: Fit,
    kind: str = "default",
    *,
    horizon: int = 1,
    sectors: Sectors = "within",
    moves: Moves | None = None,
    covariates: Covariates = "mean",
    draws: int | None = None,
) -> xr.DataArray:
    """Through-the-cycle correlations between two obligors, with dims `first` and `second`.

    `kind` is default, upgrade, downgrade, up-down (the first goes up, the second down), migration
    (any two moves, all of them unless `moves` lists some as (from, to)), or asset. `horizon` counts
    periods. `sectors` is within, across, or a pair of names; the first two average over sectors by
    their size. As in the papers, covariates are held at their mean unless they are to `vary`.

    Asset correlations follow Wendin and McNeil's eq. 3 in a threshold model. Otherwise they are
    those of the Gaussian model that has the same default correlations.
    """
    if kind != "asset":
        events = event_pair(kind, fit.data, moves)
        pairs = _Pairs(fit, events, horizon, sectors, covariates, draws)
        return pairs.measure(Moments.correlation, f"{kind} correlation")
    sample = Sample(fit, 1)
    if sample.first.noise_sd is not None and horizon == 1 and covariates != "vary":
        ratings = np.arange(len(fit.data.ratings))
        rows = Events(
            list(fit.data.ratings), ratings, np.ones((len(ratings), len(fit.data.states)))
        )
        return _Pairs(fit, (rows, rows), horizon, sectors, covariates, draws).asset()
    pairs = _Pairs(fit, event_pair("default", fit.data), horizon, sectors, covariates, draws)
    note = "These are the correlations of the Gaussian model with the same joint defaults."
    return pairs.measure(Moments.latent_correlation, "asset correlation", note)


def joint_probabilities(
    fit: Fit,
    kind: str = "default",
    *,
    horizon: int = 1,
    sectors: Sectors = "within",
    moves: Moves | None = None,
    covariates: Covariates = "mean",
    draws: int | None = None,
) -> xr.DataArray:
    """The chance that both events happen. The arguments are those of `correlations`."""
    if kind == "asset":
        raise InputError("assets have a correlation, but no joint probability")
    pairs = _Pairs(fit, event_pair(kind, fit.data, moves), horizon, sectors, covariates, draws)
    return pairs.measure(Moments.joint, f"joint {kind} probability")


class _Pairs:
    """Pairs of obligors from the chosen sectors, each with an event."""

    def __init__(
        self,
        fit: Fit,
        events: tuple[Events, Events],
        horizon: int,
        sectors: Sectors,
        covariates: Covariates,
        draws: int | None,
    ) -> None:
        fit.require("correlations")
        check_count("the horizon, in periods,", horizon, 1)
        if horizon > 1:
            fit.require("dynamics")
        self.fit, self.events, self.horizon = fit, events, horizon
        self.sectors, self.covariates = sectors, covariates
        first = first_process(fit)
        self.closed = self._outlook(first).closed_moments(horizon) is not None
        self.exact = self.closed or moments.has_quadrature(self._outlook(first), horizon)
        self.sample = Sample(fit, _SAMPLED_DRAWS if draws is None and not self.exact else draws)
        self.weights = _sector_pairs(fit, first, sectors)
        self.size = len(events[0].labels) * len(events[1].labels)
        if self.size * self.sample.size > _MOST_VALUES:
            raise InputError(
                f"{self.size:,} pairs are too many: name the moves, or use fewer draws"
            )

    def _outlook(self, process: Process) -> Outlook:
        return Outlook.through_the_cycle(process, self.fit.data).holding(self.covariates)

    def measure(self, of: Callable[[Moments], Floats], name: str, *notes: str) -> xr.DataArray:
        # Averaging over sectors takes out some of the noise, and each path costs more.
        fewest = _SAMPLED_PATHS if self.weights.size == 1 else _SAMPLED_PATHS // 4
        paths = 48 if self.exact else self.sample.points(fewest, total=2**19)

        if self.closed:
            # The covariances of all pairs of cells take as much room as this many paths.
            paths = 4 * len(self.fit.data.states) ** 2

        def compute(process: Process, rng: np.random.Generator) -> Floats:
            outlook = self._outlook(process)
            if self.closed and (step := outlook.closed_moments(self.horizon)):
                steps, defaults_only = [step] * self.horizon, self.fit.data.defaults_only
                return of(moments.by_compounding(steps, *self.events, defaults_only))
            if self.exact:
                return of(moments.by_quadrature(outlook, *self.events))
            return of(moments.by_sampling(outlook, *self.events, self.horizon, rng, paths))

        return self._label(compute, paths, name, notes)

    def asset(self) -> xr.DataArray:
        def compute(process: Process, _: np.random.Generator) -> Floats:
            assert process.noise_sd is not None
            variance, covariance = moments.driver_covariance(self._outlook(process))
            sd = np.sqrt(variance + process.noise_sd[:, None] ** 2)
            return covariance / (sd[..., None, None] * sd[:, None, None])

        return self._label(compute, 1, "asset correlation", ())

    def _label(
        self,
        compute: Callable[[Process, np.random.Generator], Floats],
        points: int,
        name: str,
        notes: tuple[str, ...],
    ) -> xr.DataArray:
        values = self.sample.map(
            lambda process, rng: np.einsum("dsetf,st->def", compute(process, rng), self.weights),
            points,
            extra=4 * self.size * self.weights.size,
        )
        counts = self.fit.data
        seen = square(counts.moves.sum(axis=(0, 1), dtype=float), counts.defaults_only)
        first, second = (events.chance(seen) == 0 for events in self.events)
        unseen = (first[:, None] | second) & (self.fit.is_estimated)
        flags = np.where(unseen, "never observed", "")
        notes += covariate_note(self.fit, self.covariates)
        if self.weights.size > 1:
            where = {"within": "the same sector", "across": "different sectors"}
            named = where.get(str(self.sectors)) or " and ".join(self.sectors)
            notes += (f"The two obligors are in {named}.",)
        if not self.sample.first.dynamics.size and self.covariates != "vary":
            notes += (f"{self.fit.name} has no latent factor, so it assumes independence.",)
        coords = {"first": self.events[0].labels, "second": self.events[1].labels}
        return self.sample.label(values, name, coords, notes, flags)


def _sector_pairs(fit: Fit, process: Process, sectors: Sectors) -> Floats:
    """[sector, sector]: the chance of each pair of sectors."""
    names = fit.data.sectors
    if isinstance(sectors, str):
        if sectors not in ("within", "across"):
            raise InputError(f"sectors must be within, across or two names, not {sectors}")
    elif len(sectors) != 2 or any(name not in names for name in sectors):
        raise InputError(
            f"give two sectors of {fit.data.source}: {listing(names) or 'it has none'}"
        )
    if process.loadings.shape[1] == 1:
        if sectors != "within":
            raise InputError(f"this fit of {fit.name} does not tell sectors apart")
        return np.ones((1, 1))
    if not isinstance(sectors, str):
        return np.outer(*(np.array(names) == name for name in sectors)).astype(float)
    size = fit.data.cohorts.sum(axis=(0, 2)).astype(float)
    weights = np.diag(size) if sectors == "within" else np.outer(size, size) - np.diag(size**2)
    return weights / weights.sum()
