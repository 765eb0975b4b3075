"""Response functions g of ordered models, on NumPy arrays, exact far into both tails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers

_EXACT_BELOW = 1e-6
"""A difference of probabilities that is smaller than this has lost too many digits."""
_UNDERFLOW = 1e-280
"""The same, where both are taken from the nearer tail."""


def _logistic(x: Floats) -> Floats:
    """SciPy's `expit`, in NumPy's vectorised operations. Long forecasts spend most time here."""
    return 1 / (1 + np.exp(np.minimum(-x, 700)))


def _gompertz_log_cdf(x: Floats) -> Floats:
    # Below -36, 1 - exp(-exp(x)) equals exp(x) to machine precision.
    return np.where(x < -36, x, np.log(-np.expm1(-np.exp(np.clip(x, -36, 700)))))


@dataclass(frozen=True)
class Link:
    """The law of an obligor's own shock."""

    sd: float
    cdf: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_survival: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    symmetric: bool = True

    def log_between(self, upper: Floats, lower: Floats) -> Floats:
        """log(g(upper) − g(lower)), taken from whichever tail is nearer."""
        right = lower > 0
        larger = np.where(right, self.log_survival(lower), self.log_cdf(upper))
        smaller = np.where(right, self.log_survival(upper), self.log_cdf(lower))
        with np.errstate(divide="ignore"):
            return larger + np.log(-np.expm1(np.minimum(smaller - larger, 0)))

    def quick_log_between(self, upper: Floats, lower: Floats) -> Floats:
        """`log_between` for arrays of one shape, by a plain difference wherever that will do."""
        if self.symmetric:
            upper, lower = np.minimum(upper, -lower), np.minimum(lower, -upper)
        least = _UNDERFLOW if self.symmetric else _EXACT_BELOW
        chance = self.cdf(upper) - self.cdf(lower)
        logs = np.log(np.maximum(chance, least))
        if (rounded := chance < least).any():
            logs[rounded] = self.log_between(upper[rounded], lower[rounded])
        return logs

    def log_cells(self, cuts: Floats) -> Floats:
        """Log-probabilities of the states, best to worst, between falling `cuts` (last axis)."""
        best, worst = self.log_survival(cuts[..., :1]), self.log_cdf(cuts[..., -1:])
        return np.concatenate([best, self.log_between(cuts[..., :-1], cuts[..., 1:]), worst], -1)

    def cells(self, cuts: Floats) -> Floats:
        """Wendin and McNeil's eq. 2. Quicker than `log_cells`, with an absolute error of 1e-16."""
        at_or_below = self.cdf(cuts)
        cells = np.empty((*cuts.shape[:-1], cuts.shape[-1] + 1))
        cells[..., 0] = 1
        cells[..., 1:] = at_or_below
        cells[..., :-1] -= at_or_below
        return cells

    def log_rows(self, thresholds: Floats, predictor: Floats, moves: Integers) -> Floats:
        """Σ moves × `log_cells(thresholds − predictor)`, over the non-empty cells only.

        `thresholds` is [..., 1, from, boundary], `predictor` [..., sector, from] with any length
        one, and `moves` [sector, from, to].
        """
        sector, start, end = np.nonzero(moves)
        edge = np.full((*thresholds.shape[:-1], 1), np.inf)
        edges = np.concatenate([edge, thresholds, -edge], axis=-1)[..., 0, :, :]
        rows = moves.shape[:2]
        shift = np.broadcast_to(predictor, (*predictor.shape[:-2], *rows))[..., sector, start]
        upper, lower = edges[..., start, end] - shift, edges[..., start, end + 1] - shift
        logs = self.quick_log_between(upper, lower)
        row, sums = np.ravel_multi_index((sector, start), rows), np.zeros((*logs.shape[:-1], *rows))
        filled, first = np.unique(row, return_index=True)
        if len(filled):
            terms = np.add.reduceat(logs * moves[sector, start, end], first, axis=-1)
            sums.reshape(*logs.shape[:-1], -1)[..., filled] = terms
        return sums

    def cuts(self, cells: Floats) -> Floats:
        """The inverse of `cells`."""
        return self.quantile(np.cumsum(cells[..., :0:-1], axis=-1)[..., ::-1])

    def cells_and_slopes(self, cuts: Floats) -> tuple[Floats, Floats]:
        """`cells`, and their derivatives by a predictor that is taken off all the cuts of a row."""
        return self.cells(cuts), np.diff(np.exp(self.log_density(cuts)), prepend=0, append=0)


LINKS = {
    "logit": Link(
        sd=np.pi / np.sqrt(3),
        cdf=_logistic,
        log_cdf=special.log_expit,
        log_survival=lambda x: special.log_expit(-x),
        log_density=lambda x: special.log_expit(x) + special.log_expit(-x),
        quantile=special.logit,
    ),
    "probit": Link(
        sd=1.0,
        cdf=special.ndtr,
        log_cdf=special.log_ndtr,
        log_survival=lambda x: special.log_ndtr(-x),
        log_density=lambda x: -0.5 * (x**2 + np.log(2 * np.pi)),
        quantile=special.ndtri,
    ),
    "gompertz": Link(
        sd=np.pi / np.sqrt(6),
        cdf=lambda x: -np.expm1(-np.exp(np.minimum(x, 700))),
        log_cdf=_gompertz_log_cdf,
        log_survival=lambda x: -np.exp(np.minimum(x, 700)),
        log_density=lambda x: x - np.exp(np.minimum(x, 700)),
        quantile=lambda p: np.log(-np.log1p(-p)),
        symmetric=False,
    ),
}
"""Gompertz is g(x) = 1 − exp(−exp(x)), as in Gagliardini and Gouriéroux."""
