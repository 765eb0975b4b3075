"""The directional model's transition probabilities, from parameter draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from migrato.arrays import Draws, Floats, Integers
from migrato.data import Counts
from migrato.models.covariates import Scaling
from migrato.models.dynamics import Dynamics
from migrato.models.families.directional.bands import Bands
from migrato.models.families.directional.moves import (
    DEFAULT,
    HEAVY_TAILED,
    PART_OF,
    UPGRADE,
    Scale,
)
from migrato.models.process import Process

if TYPE_CHECKING:
    from migrato.models.families.directional.specification import Directional

_STAY = "stay"


def heavy(normal: Any, weight: Any) -> Any:
    """A standard normal, bent to have exponential tails and variance one. Takes tensors too."""
    return normal * ((1 + weight * normal**2) / (1 + 3 * weight)) ** 0.5


def to_link(scale: Scale, log_odds: Floats) -> tuple[Floats, Floats]:
    """Log-odds [..., move] on each move's own link, and the derivative of that map."""
    probit = -np.sign(log_odds) * special.ndtri(special.expit(-abs(log_odds)))
    slope = special.expit(log_odds) * special.expit(-log_odds) * np.exp(probit**2 / 2)
    default = scale.is_kind(DEFAULT)
    return np.where(default, probit, log_odds), np.where(default, slope * np.sqrt(2 * np.pi), 1)


def widening(loading: Any, shock_sd: Any, is_default: Any) -> Any:
    """Times the probit of a baseline PD, the intercept that gives that PD on average."""
    return (1 + is_default * (loading**2 + shock_sd**2)) ** 0.5


@dataclass(frozen=True, kw_only=True)
class DirectionalProcess(Process):
    """The state is the factors, a shock for each band, and then any sectors' factors.

    A row has one driver for each kind of move, and then the normal behind each heavy-tailed shock.
    """

    scale: Scale
    intercept: Floats
    """[draw, sector, from, kind]; −inf where a rating cannot make that kind of move."""
    shock_size: Floats
    """[draw, from, kind], signed."""
    tail_weight: Floats
    """[draw]"""
    effect: Floats | None
    """[draw, from, kind, series]"""
    scaling: Scaling
    onward: Floats
    """[draw, from, to]: the log-probability of going just so far, given the kind of move."""

    def _predictors(self, drivers: Floats, covariates: Floats) -> Iterator[tuple[str, Floats]]:
        kinds = self.scale.kinds
        bent = [kind for kind in kinds if kind in HEAVY_TAILED]
        for c, kind in enumerate(kinds):
            predictor = self.intercept[:, None, ..., c] + drivers[..., c]
            if kind in bent:
                normal = drivers[..., len(kinds) + bent.index(kind)]
                shock = heavy(normal, self.tail_weight[:, None, None, None])
                predictor = predictor + self.shock_size[:, None, None, :, c] * shock
            if self.effect is not None:
                shift = self.scaling.centre(covariates) @ self.effect[:, :, c].mT
                predictor = predictor + shift[:, :, None]
            yield kind, predictor

    def _rows(
        self, answers: dict[str, tuple[Floats, Floats]], both: Callable[..., Floats]
    ) -> Floats:
        """Follow the questions in turn. `both` gives the chance of two answers together."""
        ends: dict[str, Floats] = {}
        for kind, (yes, no) in answers.items():
            asked = PART_OF.get(kind, _STAY)
            if asked in ends:
                yes, no = both(ends[asked], yes), both(ends[asked], no)
            ends[kind], ends[asked] = yes, no
        table = np.stack([ends[end] for end in (*self.scale.kinds, _STAY)], axis=-1)
        return table.reshape(*table.shape[:-2], -1).take(self._places(), axis=-1)

    def _places(self) -> Integers:
        """[from, to]: where each cell's kind of move lies in a flat [from, kind or stay]."""
        moves, kinds = self.scale.moves, len(self.scale.kinds)
        places = np.full(self.onward.shape[1:], kinds)
        for rating, group, ends in zip(moves.rating, moves.group, moves.yes, strict=True):
            places[rating, ends] = group
        return places + (kinds + 1) * np.arange(len(places))[:, None]

    def log_probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        answers = {}
        for kind, x in self._predictors(drivers, covariates):
            if kind == DEFAULT:
                answers[kind] = special.log_ndtr(x), special.log_ndtr(-x)
            else:
                shared = np.log1p(np.exp(-np.abs(x)))
                answers[kind] = np.minimum(x, 0) - shared, np.minimum(-x, 0) - shared
        rows = self._rows(answers, np.add)
        rows += self.onward[:, None, None]
        return rows

    def probabilities(self, drivers: Floats, covariates: Floats) -> Floats:
        answers = {}
        for kind, x in self._predictors(drivers, covariates):
            chance = special.ndtr(x) if kind == DEFAULT else special.expit(x)
            answers[kind] = chance, 1 - chance
        rows = self._rows(answers, np.multiply)
        rows *= np.exp(self.onward)[:, None, None]
        return rows


def _autoregression(persistence: Floats, correlation: Floats) -> Dynamics:
    """Paths of variance one."""
    persistence = persistence[:, None, None]
    return Dynamics(persistence * np.eye(correlation.shape[-1]), (1 - persistence**2) * correlation)


def _dynamics(draws: Draws, bands: Bands, sectors: int) -> Dynamics:
    size = len(bands.scale.directions)
    correlation = np.tile(np.eye(size), (len(draws["baseline"]), 1, 1))
    if size > 1:
        first, second = np.triu_indices(size, 1)
        correlation[:, first, second] = correlation[:, second, first] = draws["correlation"]
    dynamics = _autoregression(draws["persistence"], correlation).beside(
        _autoregression(draws["shock_persistence"], np.eye(len(bands.first)))
    )
    if sectors:
        return dynamics.beside(_autoregression(draws["sector_persistence"], np.eye(sectors)))
    return dynamics


def _loadings(draws: Draws, bands: Bands, sectors: int) -> Floats:
    scale = bands.scale
    moves, factors = scale.moves, len(scale.directions)
    rating, kind, bent = moves.rating, moves.group, scale.is_kind(*HEAVY_TAILED)
    shock = factors + bands.of_move
    bent_kinds = np.unique(kind[bent])
    rows = (len(draws["baseline"]), max(sectors, 1), len(scale.ratings))
    loadings = np.zeros((*rows, len(scale.kinds) + len(bent_kinds), shock[-1] + 1 + sectors))
    loadings[:, :, rating, kind, scale.factor] = (scale.sign * draws["loading"])[:, None]
    loadings[:, :, rating, kind, shock] = (scale.sign * ~bent * draws["shock_sd"])[:, None]
    own_driver = len(scale.kinds) + np.searchsorted(bent_kinds, kind[bent])
    loadings[:, :, rating[bent], own_driver, shock[bent]] = 1
    for sector in range(sectors):
        exposure = scale.sign * draws["sector_loading"][:, kind]
        loadings[:, sector, rating, kind, shock[-1] + 1 + sector] = exposure
    return loadings


def _onward(draws: Draws, scale: Scale) -> Floats:
    steps = scale.onward
    table = np.zeros((len(draws["baseline"]), len(scale.ratings), steps.yes.shape[1]))
    for rating in np.unique(steps.rating):
        own = steps.rating == rating
        log_odds = draws["onward"][:, own]
        table[:, rating] = special.log_expit(log_odds) @ steps.yes[own]
        table[:, rating] += special.log_expit(-log_odds) @ steps.no[own]
    return table


def directional_process(model: "Directional", draws: Draws, counts: Counts) -> DirectionalProcess:
    bands = Bands.of(counts, model.band_size)
    scale = bands.scale
    sectors = len(counts.sectors) if model.by_sector(counts) else 0
    stretch = widening(draws["loading"], draws["shock_sd"], scale.is_kind(DEFAULT))
    intercept = (stretch * to_link(scale, draws["baseline"])[0])[:, None]
    if sectors:
        intercept = intercept + draws["sector_level"][..., scale.moves.group]

    effect = None
    if model.covariates and counts.covariate_names:
        by_move = (scale.sign * draws["loading"])[:, None] * draws["coefficient"][
            :, scale.factor
        ].mT
        effect = np.moveaxis(scale.by_row(by_move, 0), 1, -1)

    latent = ["factor", "shock", *["sector_factor"] * bool(sectors)]
    has_path = all(name in draws for name in latent)
    return DirectionalProcess(
        dynamics=_dynamics(draws, bands, sectors),
        loadings=_loadings(draws, bands, sectors),
        path=np.concatenate([draws[name] for name in latent], axis=-1) if has_path else None,
        scale=scale,
        intercept=scale.by_row(intercept, -np.inf),
        shock_size=scale.by_row(scale.sign * draws["shock_sd"], 0),
        tail_weight=draws["tail_weight"] if UPGRADE in scale.kinds else np.zeros(len(intercept)),
        effect=effect,
        scaling=Scaling.of(counts),
        onward=_onward(draws, scale),
    )
