"""One Tobit regression by maximum likelihood, and by the adaptive lasso with BIC.

In Olsen's parameters, the coefficients over σ and 1 / σ, the likelihood is concave, so each fit has
one solution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from migrato.arrays import Floats, Integers

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_PRECISION_BOUNDS = (1e-6, 1e4)
"""Of 1 / σ, in units of the rates' root mean square. The upper one stops a perfect fit."""
_PENALTIES = 40


def sides_of(rates: Floats) -> Integers:
    """−1 for a rate censored at zero, 1 for one censored at one, and otherwise 0."""
    return (rates >= 1).astype(int) - (rates <= 0)


def censored_mean(mean: Floats, sd: Floats | float) -> Floats:
    """The expected rate, which is E max(0, latent) − E max(0, latent − 1)."""
    z = np.array([mean, mean - 1]) / sd
    above = sd * (z * special.ndtr(z) + np.exp(-(z**2) / 2 - _LOG_ROOT_TWO_PI))
    return above[0] - above[1]


@dataclass(frozen=True)
class TobitFit:
    intercept: float
    coefficient: Floats
    sd: float
    log_likelihood: float


@dataclass(frozen=True)
class Tobit:
    rates: Floats
    regressors: Floats
    """[period, index]"""

    @cached_property
    def _unit(self) -> float:
        return float(np.sqrt(np.mean(self.rates**2)))

    @cached_property
    def _columns(self) -> Floats:
        """Times Olsen's (1 / σ, intercept, slopes), these give standardised residuals."""
        return np.c_[self.rates / self._unit, -np.ones(len(self.rates)), -self.regressors]

    def log_likelihood(self, olsen: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        residuals, sides = self._columns @ olsen, sides_of(self.rates)
        density = -(residuals**2) / 2 - _LOG_ROOT_TWO_PI
        tail, inside = special.log_ndtr(-sides * residuals), sides == 0
        slope = np.where(inside, -residuals, -sides * np.exp(density - tail)) @ self._columns
        slope[0] += inside.sum() / olsen[0]
        return np.where(inside, density + np.log(olsen[0] / self._unit), tail).sum(), slope

    def _solve(self, penalties: Floats, start: Floats) -> Floats:
        """Slopes are split into positive and negative parts, which makes the penalty smooth."""
        count = len(penalties)
        join = np.c_[np.eye(2 + count), -np.eye(2 + count)[:, 2:]]
        cost = np.r_[0, 0, penalties, penalties]

        def loss(parts: Floats) -> tuple[float, Floats]:
            value, slope = self.log_likelihood(join @ parts)
            return cost @ parts - value, cost - slope @ join

        found = optimize.minimize(
            loss,
            np.r_[start[:2], np.maximum(start[2:], 0), np.maximum(-start[2:], 0)],
            jac=True,
            method="L-BFGS-B",
            bounds=[_PRECISION_BOUNDS, (None, None), *[(0, None)] * (2 * count)],
            options={"ftol": 1e-14, "gtol": 1e-7, "maxiter": 2000, "maxcor": 20},
        )
        return join @ found.x

    def _fit(self, olsen: Floats) -> TobitFit:
        sd = self._unit / olsen[0]
        return TobitFit(olsen[1] * sd, olsen[2:] * sd, sd, self.log_likelihood(olsen)[0])

    @cached_property
    def _unpenalised(self) -> Floats:
        count = self.regressors.shape[1]
        return self._solve(np.zeros(count), np.r_[1.0, np.zeros(1 + count)])

    def maximum_likelihood(self) -> TobitFit:
        return self._fit(self._unpenalised)

    def without_regressors(self) -> "Tobit":
        return Tobit(self.rates, self.regressors[:, :0])

    def adaptive_lasso(self) -> TobitFit:
        """Each slope is penalised by its size over that of its maximum-likelihood estimate.

        The strength is the one with the least BIC, on a grid from where all slopes vanish to none.
        """
        weights = 1 / np.maximum(np.abs(self._unpenalised[2:]), 1e-8)
        path = [np.r_[self.without_regressors()._unpenalised, np.zeros(len(weights))]]
        strongest = np.abs(self.log_likelihood(path[0])[1][2:] / weights).max(initial=0)
        for strength in strongest * np.logspace(0, -4, _PENALTIES)[1:] if strongest else ():
            path.append(self._solve(strength * weights, path[-1]))
        fits = [self._fit(olsen) for olsen in (*path, self._unpenalised)]
        price = np.log(len(self.rates))
        return min(
            fits, key=lambda f: price * np.count_nonzero(f.coefficient) - 2 * f.log_likelihood
        )


def r_squared(tobit: Tobit, intercept: float, slopes: Floats, sd: float) -> float:
    """The paper's: of the expected rates with the regressors against those without."""
    plain = tobit.without_regressors().maximum_likelihood()
    with_, without = (
        np.mean(np.subtract(tobit.rates, censored_mean(mean, spread)) ** 2)
        for mean, spread in [
            (intercept + tobit.regressors @ slopes, sd),
            (np.array(plain.intercept), plain.sd),
        ]
    )
    return float(1 - with_ / without) if without > 0 else 0.0
