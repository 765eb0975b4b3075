"""Eq. 1, the VAR(1) with local momentum, as a linear Gaussian state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from migrato.arrays import Draws, Floats, Integers
from migrato.models.dynamics import Dynamics, matrix_root

PARAMETERS = ("window", "persistence", "spillover", "momentum", "innovation_sd")
FEWEST_VALUES = 8
PRIOR_MEANS = {"persistence": 0.5, "spillover": 0.0, "pull": 0.0, "log_sd": -0.7, "tie": 0.0}
PRIOR_SDS = {"persistence": 1.0, "spillover": 0.5, "pull": 0.3, "log_sd": 1.5, "tie": 0.7}
"""Normal priors, for standardised series. `pull` is the momentum times the sd of its regressor, so
that it favours no window, and `tie` is the arctanh of the shocks' correlation."""


def candidate_windows(values: int, longest: int) -> Integers:
    """From 2 up to `longest`, but leaving four fifths of the values to fit."""
    return np.arange(2, max(min(longest, values // 5), 2) + 1)


def largest_radius(values: int) -> float:
    """Dynamics count as stationary if their memory is no longer than the sample."""
    return 1 - 1 / values


@dataclass(frozen=True)
class Regressions:
    """Eq. 1's terms for one index or a pair. Every window is fitted to the same values."""

    series: Floats
    """[time, index]"""
    windows: Integers

    @property
    def now(self) -> Floats:
        return self.series[self.windows.max() :]

    @property
    def last(self) -> Floats:
        return self.series[self.windows.max() - 1 : -1]

    @property
    def other(self) -> Floats:
        """The partner's last value; zero for an index that has none."""
        return self.last[:, ::-1] * (self.series.shape[1] - 1)

    @cached_property
    def gaps(self) -> Floats:
        """[window, time, index]: the moving average less the last value."""
        sums = np.cumsum(np.pad(self.series, [(1, 0), (0, 0)]), axis=0)
        ends = np.arange(self.windows.max(), len(self.series))
        return np.array([(sums[ends] - sums[ends - n]) / n for n in self.windows]) - self.last

    @cached_property
    def gap_sd(self) -> Floats:
        """[window, index]"""
        return np.maximum(np.sqrt((self.gaps**2).mean(axis=1)), 1e-6)


@dataclass(frozen=True)
class Cycle:
    """Δx = (β − I) x + ω (moving average − x) + shock, for a batch of draws [draw, index].

    `persistence` is β's diagonal, `spillover` its entry for the partner, and `momentum` ω.
    """

    partner: Integers
    """[index]: the other of its pair, or itself."""
    window: Integers
    """[index], the same in every draw."""
    persistence: Floats
    spillover: Floats
    momentum: Floats
    innovation_sd: Floats
    correlation: Floats
    """[draw, index, index]"""

    @classmethod
    def of(cls, draws: Draws, partner: Integers) -> Self:
        window, *rest = (draws[name] for name in PARAMETERS)
        return cls(partner, np.rint(window[0]).astype(int), *rest, draws["index_correlation"])  # type: ignore[call-arg]

    @property
    def newest(self) -> Integers:
        """Where each index's lags begin in the companion form."""
        return np.cumsum(self.window) - self.window

    def companion(self) -> Floats:
        """[draw, lag, lag]: one step of each index's last `window` values, newest first."""
        size, newest = self.window.sum(), self.newest
        matrix = np.tile(np.eye(size, k=-1), (len(self.persistence), 1, 1))
        matrix[:, newest] = 0
        for index, (at, length) in enumerate(zip(newest, self.window, strict=True)):
            matrix[:, at, at : at + length] = self.momentum[:, index, None] / length
        matrix[:, newest, newest] += self.persistence - self.momentum
        matrix[:, newest, newest[self.partner]] += self.spillover
        return matrix

    def radius(self) -> Floats:
        """[draw]: the largest root's modulus. The system is stationary where it is below one."""
        return np.abs(np.linalg.eigvals(self.companion())).max(axis=-1)

    def shock_root(self) -> Floats:
        return self.innovation_sd[..., None] * matrix_root(self.correlation)

    def by_period(self, steps: int) -> Dynamics:
        """`steps` steps at once. The state is each index's mean over them, and then the lags."""
        count, companion = len(self.window), self.companion()
        step = np.pad(companion, [(0, 0), (count, 0), (count, 0)])
        step[:, :count] = step[:, count + self.newest] / steps
        transition = step.copy()
        step[:, :count, :count] = np.eye(count)
        entry = np.zeros((*step.shape[:2], count))
        entry[:, count + self.newest] = self.shock_root()
        entry[:, :count] = entry[:, count + self.newest] / steps
        effects = [entry]
        for _ in range(steps - 1):
            transition = step @ transition
            effects.append(step @ effects[-1])
        root = np.concatenate(effects, axis=-1)
        return Dynamics(transition, root @ root.mT)

    def lags(self, series: Floats, ends: Integers) -> Floats:
        """[end, lag]: the companion state after `ends` values. Unknown history is at the mean."""
        longest = int(self.window.max())
        padded = np.pad(series, [(longest, 0), (0, 0)])
        index = np.repeat(np.arange(len(self.window)), self.window)
        age = np.arange(len(index)) - self.newest[index]
        return padded[ends[:, None] + longest - 1 - age, index]

    def states(self, series: Floats, steps: int, periods: int) -> Floats:
        """[period, state] as in `by_period`, for the last `periods` of a series."""
        means = series[-periods * steps :].reshape(periods, steps, -1).mean(axis=1)
        ends = len(series) - steps * np.arange(periods)[::-1]
        return np.column_stack([means, self.lags(series, ends)])

    def draw(self, rng: np.random.Generator, steps: int) -> Floats:
        """A stationary series [time, index] from the first draw."""
        dynamics = self.by_period(1)
        return dynamics.draw_path(rng, steps)[0, :, : len(self.window)]


def least_squares(series: Floats, partner: Integers, longest: int) -> dict[str, Floats]:
    """One draw, for parameters that come without the first stage: each equation's best fit.

    Coefficients are scaled down until the system is stationary.
    """
    windows, fits, residuals = candidate_windows(len(series), longest), [], []
    for index, other in enumerate(partner):
        terms = Regressions(series[:, list(dict.fromkeys([index, other]))], windows)
        designs = [np.c_[terms.last[:, 0], terms.other[:, 0], gap[:, 0]] for gap in terms.gaps]
        slopes = [np.linalg.lstsq(design, terms.now[:, 0])[0] for design in designs]
        misses = [terms.now[:, 0] - x @ slope for x, slope in zip(designs, slopes, strict=True)]
        best = int(np.argmin([miss @ miss for miss in misses]))
        fits.append([windows[best], *slopes[best], np.sqrt(np.mean(misses[best] ** 2))])
        residuals.append(misses[best])
    found = dict(zip(PARAMETERS, np.transpose(fits)[:, None], strict=True))
    found["index_correlation"] = np.atleast_2d(np.corrcoef(residuals))[None]
    while Cycle.of(found, partner).radius()[0] > largest_radius(len(series)):
        for name in ("persistence", "spillover", "momentum"):
            found[name] = 0.98 * found[name]
    return found
