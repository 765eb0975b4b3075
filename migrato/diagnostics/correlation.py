"""How the rating moves of two obligors depend on each other."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.data.lengths import Length, whole_periods
from migrato.diagnostics import moments
from migrato.diagnostics.events import Events, Moves, event_pair
from migrato.diagnostics.moments import Moments
from migrato.diagnostics.timing import horizon_note, period_as_of
from migrato.errors import InputError, listing
from migrato.inference.derived import Sample, covariate_note, structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.settled import with_settled
from migrato.matrices.shapes import with_absorbing_rows
from migrato.models.forecast_origin import Covariates, ForecastOrigin
from migrato.models.process import Process

type Sectors = str | tuple[str, str]

_SAMPLED_DRAWS, _SAMPLED_PATHS = 400, 1024
_MOST_VALUES = 50_000_000


def correlations(
    fit: Fit,
    kind: str = "default",
    *,
    horizon: Length = 1,
    as_of: str | int | None = None,
    sectors: Sectors = "within",
    moves: Moves | None = None,
    covariates: Covariates | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Correlations between two obligors, with dims `first` and `second`.

    `kind` is default, upgrade, downgrade, up-down (the first goes up, the second down), migration
    (any two moves, all of them unless `moves` lists some as (from, to)), or asset. `horizon` is a
    number of periods, or a length such as `2Y`. `sectors` is within, across, or a pair of names;
    the first two average over sectors by their size.

    They are through the cycle, unless they start at the end of the fitted period `as_of`. Each draw
    is then given its own state of the cycle there: Gagliardini and Gouriéroux's eq. 2.

    Through the cycle, covariates are held at their mean as in the papers, unless they are to
    `vary`, as they do in `transition_matrix`. From a period they vary, starting at its values.

    Asset correlations follow Wendin and McNeil's eq. 3 in a threshold model. Otherwise they are
    those of the Gaussian model that has the same default correlations.
    """
    events = None if kind == "asset" else event_pair(kind, fit.data, moves)
    pairs = _Pairs(fit, horizon, as_of, sectors, covariates, draws, seed)
    if events:
        return pairs.measure(events, Moments.correlation, f"{kind} correlation")
    if moves:
        raise InputError("moves can be named only for the kind migration")
    if structure(fit).has_thresholds and pairs.horizon == 1 and not pairs.vary:
        return pairs.asset()
    note = "These are the correlations of the Gaussian model with the same joint defaults."
    defaults = event_pair("default", fit.data)
    return pairs.measure(defaults, Moments.latent_correlation, "asset correlation", note)


def joint_probabilities(
    fit: Fit,
    kind: str = "default",
    *,
    horizon: Length = 1,
    as_of: str | int | None = None,
    sectors: Sectors = "within",
    moves: Moves | None = None,
    covariates: Covariates | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """The chance that both events happen. The arguments are those of `correlations`.

    With `as_of`, the mean over the draws is given the counts alone: the paper's eq. 1.
    """
    if kind == "asset":
        raise InputError("assets have a correlation, but no joint probability")
    pairs = _Pairs(fit, horizon, as_of, sectors, covariates, draws, seed)
    events = event_pair(kind, fit.data, moves)
    return pairs.measure(events, Moments.joint, f"joint {kind} probability")


def _held(fit: Fit, covariates: Covariates | None, from_a_period: bool) -> Covariates:
    """What the covariates do. A forecast follows them unless it is told otherwise."""
    if covariates is None:
        follows = from_a_period and fit.model.uses_covariates and fit.data.covariate_names
        return "vary" if follows or fit.model.borrows else "mean"
    if not isinstance(covariates, str) and not fit.model.uses_covariates:
        raise InputError(f"{fit.name} has no covariates that can be held at a value")
    return covariates


class _Pairs:
    """Pairs of obligors from the chosen sectors, over a stretch of time."""

    def __init__(
        self,
        fit: Fit,
        horizon: Length,
        as_of: str | int | None,
        sectors: Sectors,
        covariates: Covariates | None,
        draws: int | None,
        seed: int | None,
    ) -> None:
        if seed is not None:
            check_count("the seed", seed, 0)
        self.fit, self.sectors, self.seed = fit, sectors, seed
        self.horizon = whole_periods(horizon, fit.data.period_years)
        self.period = period_as_of(as_of, fit.data)
        needs = [Need.CORRELATIONS, *[Need.CYCLE] * (self.period is not None)]
        needs += [Need.DYNAMICS] * (self.horizon > 1 or self.period is not None)
        self.covariates = _held(fit, covariates, self.period is not None)
        self.vary = self.covariates == "vary"
        first = Sample(fit, 1, needs=needs).first
        self.closed = self._origin(first).closed_moments(self.horizon) is not None
        self.exact = self.closed or moments.has_quadrature(self._origin(first), self.horizon)
        most = _SAMPLED_DRAWS if draws is None and not self.exact else draws
        self.sample = Sample(fit, most, seed, needs=needs)
        self.weights = _sector_pairs(fit, first, sectors)

    def _origin(self, process: Process) -> ForecastOrigin:
        process = process.with_drift_variance(0)
        return ForecastOrigin.as_of(process, self.fit.data, self.period).holding(self.covariates)

    def measure(
        self, events: tuple[Events, Events], of: Callable[[Moments], Floats], name: str, *notes: str
    ) -> xr.DataArray:
        # Averaging over sectors takes out some of the noise, and each path costs more.
        fewest = _SAMPLED_PATHS if self.weights.size == 1 else _SAMPLED_PATHS // 4
        paths = 48 if self.exact else self.sample.points(fewest, total=2**19)

        if self.closed:
            # The covariances of all pairs of cells take as much room as this many paths.
            paths = 4 * len(self.fit.data.states) ** 2

        def both(process: Process, rng: np.random.Generator) -> Moments:
            origin = self._origin(process)
            if self.closed and (step := origin.closed_moments(self.horizon)):
                steps, defaults_only = [step] * self.horizon, self.fit.data.defaults_only
                return moments.by_compounding(steps, *events, defaults_only)
            if self.exact:
                return moments.by_quadrature(origin, *events)
            return moments.by_sampling(origin, *events, self.horizon, rng, paths)

        def compute(process: Process, rng: np.random.Generator) -> Floats:
            pairs = np.nonzero(self.weights)
            found = of(both(process, rng).among(*pairs))
            return np.einsum("dsetf,s->def", found, self.weights[pairs])

        return self._label(events, compute, paths, name, notes)

    def asset(self) -> xr.DataArray:
        def compute(process: Process, _: np.random.Generator) -> Floats:
            assert process.noise_sd is not None
            variance, covariance = moments.driver_covariance(self._origin(process))
            sd = np.sqrt(variance + process.noise_sd[:, None] ** 2)
            found = covariance / (sd[..., None, None] * sd[:, None, None])
            return np.einsum("dsetf,st->def", found, self.weights)

        ratings, states = self.fit.data.ratings, self.fit.data.states
        rows = Events(list(ratings), np.arange(len(ratings)), np.ones((len(ratings), len(states))))
        return self._label((rows, rows), compute, 1, "asset correlation", ())

    def _label(
        self,
        events: tuple[Events, Events],
        compute: Callable[[Process, np.random.Generator], Floats],
        points: int,
        name: str,
        notes: tuple[str, ...],
    ) -> xr.DataArray:
        size = len(events[0].labels) * len(events[1].labels)
        if size * self.sample.size > _MOST_VALUES:
            raise InputError(f"{size:,} pairs are too many: name the moves, or use fewer draws")
        values = self.sample.map(
            compute,
            points,
            extra=4 * size * self.weights.size,
            seed=self.seed,
        )
        counts = self.fit.data
        seen = with_absorbing_rows(counts.moves.sum(axis=(0, 1), dtype=float), counts.defaults_only)
        first, second = (own.chance(seen) == 0 for own in events)
        unseen = (first[:, None] | second) & (self.fit.is_estimated)
        flags = np.where(unseen, "never observed", "")
        notes += covariate_note(self.fit, self.covariates)
        if self.period is not None:
            notes += (f"These are given the cycle at the end of {counts.periods[self.period]}.",)
            if self.period < len(counts.periods) - 1:
                notes += ("The fit has seen later periods too, so this is no backtest.",)
        if self.weights.size > 1:
            where = {"within": "the same sector", "across": "different sectors"}
            named = where.get(str(self.sectors)) or " and ".join(self.sectors)
            notes += (f"The two obligors are in {named}.",)
        if not self.sample.first.dynamics.size and not self.vary:
            notes += (f"{self.fit.name} has no latent factor, so it assumes independence.",)
        notes += horizon_note(self.horizon, counts)
        coords = {"first": events[0].labels, "second": events[1].labels}
        result = self.sample.label(values, name, coords, notes, flags)
        return with_settled(result, self.fit, self.period if self.vary else None)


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
