"""Turning a fit's draws into labelled draws of something else, a bounded chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from migrato.arguments import check_count
from migrato.arrays import Draws, Floats
from migrato.errors import InputError, listing
from migrato.inference.needs import Need
from migrato.inference.record import Fit
from migrato.inference.verdict import reported
from migrato.models.cycle import default_column
from migrato.models.forecast_origin import Covariates
from migrato.models.process import Process
from migrato.models.shifted import ShiftedProcess

USUAL_DRAWS = 1000

_CHUNK_FLOATS, _MOST_FLOATS = 2**21, 2**25


class Structure(NamedTuple):
    """The shape of a fit's process. It holds no estimate, so any result may ask for it."""

    sectors: int
    """One where the model pools them."""
    drivers: int
    state_size: int
    has_path: bool
    """Whether the fit gives each period's state."""
    has_thresholds: bool
    """Whether an obligor's own shock has an sd, as asset correlations need."""
    has_marginal_likelihood: bool
    has_drift: bool
    """Whether what the ratings mean was fitted as changing, whatever an anchor then does."""


_STRUCTURES: WeakKeyDictionary[Fit, Structure] = WeakKeyDictionary()


class Sample:
    """At most `most` of a fit's draws, one from each equal stretch of every chain.

    They are the first of each stretch, unless a `seed` other than the fit's own picks others. So a
    result's spread over seeds includes the error of using only some draws.

    This is the one way from a fit to its `Process`. A fit that cannot meet the result's `needs` is
    refused, and the processes have no fitted path unless the cycle is among them. An anchor moves
    their PDs, except for results that set them against the data.
    """

    def __init__(
        self, fit: Fit, most: int | None = None, seed: int | None = None, *, needs: Sequence[Need]
    ) -> None:
        for need in needs:
            fit.require(need)
        most = USUAL_DRAWS if most is None else most
        check_count("draws", most, 1)
        posterior = reported(fit.posterior)
        chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        kept = min(length, max(most // chains, 1))
        edges = np.arange(kept + 1) * length // kept
        picked = edges[:-1]
        if seed not in (None, fit.settings.get("seed", 0)):
            picked = np.random.default_rng([seed or 0, length]).integers(edges[:-1], edges[1:])
        posterior = posterior.isel(draw=picked)
        self.fit, self.needs = fit, needs
        self.size = chains * kept
        self.coords = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
        self.draws: Draws = {
            str(name): values.to_numpy().reshape(self.size, *values.shape[2:])
            for name, values in posterior.transpose("chain", "draw", ...).items()
        }
        self.first = self.process(slice(0, 1))
        """The process of the first draw, which shows the model's sizes."""

    def process(self, part: slice = slice(None)) -> Process:
        draws = {name: values[part] for name, values in self.draws.items()}
        process = self.fit.model.process(draws, self.fit.data)
        if Need.CYCLE not in self.needs:
            # Unlike `replace`, this does not run the constructor of a user's subclass again.
            object.__setattr__(process := copy(process), "path", None)
        if self.fit.is_anchored and not {Need.DATA, Need.COMPARISON} & {*self.needs}:
            shift = np.array(self.fit.settings["anchor"]["shift"])
            return ShiftedProcess.of(process, shift, default_column(self.fit.data))
        return process

    def fewer(self, most: int) -> "Sample":
        """At most `most` of the fit's draws and no more than these, for the same needs."""
        return Sample(self.fit, min(self.size, most), needs=self.needs)

    def points(self, fewest: int, total: int = 2**16) -> int:
        """An even number of Monte Carlo points a draw: more where the draws are few."""
        return 2 * (max(fewest, total // (self.size * self.first.loadings.shape[1])) // 2)

    @property
    def _floats_a_point(self) -> int:
        _, sectors, _, drivers, state = self.first.loadings.shape
        states = len(self.fit.data.states) + 1
        return sectors * states * max(states, drivers) + state

    @property
    def most_points(self) -> int:
        """As many as one draw can be evaluated at within memory."""
        return _MOST_FLOATS // self._floats_a_point

    def chunks(self, points: int = 1, extra: int = 0) -> Iterator[Process]:
        """Processes small enough to evaluate at `points` points, with `extra` floats a draw."""
        loadings = self.first.loadings
        each = points * self._floats_a_point + loadings.size + 4 * loadings.shape[-1] ** 2
        step = max(_CHUNK_FLOATS // (each + extra), 1)
        for start in range(0, self.size, step):
            yield self.process(slice(start, start + step))

    def rng(self, seed: int | None = None) -> np.random.Generator:
        """The fit's own seed unless another is given, so that results repeat."""
        return np.random.default_rng(self.fit.settings.get("seed", 0) if seed is None else seed)

    def map(
        self,
        compute: Callable[[Process, np.random.Generator], Floats],
        points: int = 1,
        extra: int = 0,
        seed: int | None = None,
    ) -> Floats:
        """Join `compute`'s results along their first axis, which is the draw."""
        rng = self.rng(seed)
        return np.concatenate([compute(process, rng) for process in self.chunks(points, extra)])

    def label(
        self,
        values: Floats,
        name: str,
        coords: Mapping[str, Sequence[Any]],
        notes: Iterable[str] = (),
        flags: Any = None,
    ) -> xr.DataArray:
        """Give [draw, ...] its dims, and what a reader must be told.

        `flags` is text for each entry, empty where there is nothing to say. `notes` say how the
        result was made.
        """
        axes: dict[str, Any] = {
            **self.coords,
            **{dim: list(labels) for dim, labels in coords.items()},
        }
        shape = tuple(len(labels) for labels in axes.values())
        result = xr.DataArray(values.reshape(shape), axes, tuple(axes), name)
        return annotate(result, self.fit, notes, flags)


def structure(fit: Fit) -> Structure:
    if fit not in _STRUCTURES:
        first = Sample(fit, 1, needs=if_given(fit, Need.CYCLE)).first
        first = first.fitted if isinstance(first, ShiftedProcess) else first
        _, sectors, _, drivers, size = first.loadings.shape
        _STRUCTURES[fit] = Structure(
            sectors,
            drivers,
            size,
            has_path=first.path is not None,
            has_thresholds=first.noise_sd is not None,
            has_marginal_likelihood=first.marginal_log_likelihood(fit.data.moves[0]) is not None,
            has_drift=bool(first.drifting),
        )
    return _STRUCTURES[fit]


def if_given(fit: Fit, need: Need) -> list[Need]:
    """For the `needs` of a result that uses something where it can, and can do without."""
    return [need] * fit.gives(need)


def annotate(
    result: xr.DataArray, fit: Fit, notes: Iterable[str] = (), flags: Any = None
) -> xr.DataArray:
    """Attach the `flag` coordinate, and the attributes `notes` and `cautions`."""
    dims = [dim for dim in result.dims if dim not in ("chain", "draw")]
    text = np.broadcast_to("" if flags is None else flags, [result.sizes[dim] for dim in dims])
    if not fit.verdict.converged:
        text = np.where(text == "", "not converged", np.strings.add("not converged; ", text))
    if (text != "").any():
        result = result.assign_coords(flag=(dims, np.array(text)))
    return result.assign_attrs(notes=list(notes), cautions=list(fit.cautions))


def sector_weights(fit: Fit, sector: str | None = None) -> Floats:
    """[sector, from]: one sector, or each rating's mix of sectors over the whole sample."""
    counts, sectors = fit.data, structure(fit).sectors
    if sector is not None and sector not in counts.sectors:
        raise InputError(
            f"{counts.source} has no sector {sector}; it has {listing(counts.sectors) or 'none'}"
        )
    if sectors == 1 and sector is not None and len(counts.sectors) > 1:
        raise InputError(f"{fit.name} pools the sectors, so it has no figures for {sector}")
    if sectors == 1:
        return np.ones((1, len(counts.ratings)))
    if sector is not None:
        return np.outer(np.array(counts.sectors) == sector, np.ones(len(counts.ratings)))
    obligors = counts.cohorts.sum(axis=0).astype(float)
    obligors[:, ~obligors.any(axis=0)] = 1
    return obligors / obligors.sum(axis=0)


def row_flags(fit: Fit, seen: Any, unseen: str) -> Any:
    """Flags for results by rating (first axis): `unseen` where `seen` is zero, or `no data`."""
    unseen = unseen if fit.is_estimated else ""
    empty = ~fit.data.cohorts.any(axis=(0, 1))
    return np.where(empty, "no data", np.where(np.transpose(seen) == 0, unseen, "")).T


def default_flags(fit: Fit) -> Any:
    """For each rating, whether the data holds any default."""
    return row_flags(fit, fit.data.moves[..., -1].sum(axis=(0, 1)), "no default observed")


def covariate_note(fit: Fit, covariates: Covariates) -> tuple[str, ...]:
    """What was assumed of the covariates, if the model has any."""
    if not (fit.model.uses_covariates and fit.data.covariate_names):
        return ()
    if covariates == "vary" and fit.model.borrows:
        return ("Where it is not known, the reference's cycle follows an AR(1) fitted to it.",)
    if covariates == "vary":
        return ("Covariates that are not known follow an AR(1) fitted to their history.",)
    given = [] if isinstance(covariates, str) else [f"{k} at {v:g}" for k, v in covariates.items()]
    rest = ["any other at its mean" if given else "at their sample mean"]
    return (f"Covariates are held fixed: {', '.join(given + rest)}.",)
