"""What a loan owes over its life, and what that is worth."""

import numpy as np
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.risk.loan_files.reading import ANNUITY, LINEAR


def _annuity(force: Floats, years: Floats) -> Floats:
    """The present value of 1 a year, paid continuously, at the continuous rate `force`."""
    return years * special.exprel(-force * years)


def discounted_balances(
    years: Floats, rate: Floats, amortisation: Integers, months: int, step: int
) -> Floats:
    """[loan, month]: the share of today's exposure that a default in each month puts at stake.

    That is the balance at the start of the month's `step` (in months), discounted from the step's
    end or from maturity. A last, broken month counts by its part.
    """
    month = np.arange(months)
    opening, life, force = month // step * step / 12, years[:, None], np.log1p(rate)[:, None]
    shares = np.exp(-force * np.minimum(opening + step / 12, life))
    shares *= np.clip(12 * life - month, 0, 1)
    rows = (amortisation == LINEAR) | ((amortisation == ANNUITY) & (abs(rate) < 1e-12))
    shares[rows] *= np.maximum(1 - opening / life[rows], 0)
    rows = (amortisation == ANNUITY) & ~rows
    left = np.maximum(life[rows] - opening, 0)
    shares[rows] *= np.expm1(-force[rows] * left) / np.expm1(-force[rows] * life[rows])
    return shares


def repriced(years: Floats, rate: Floats, amortisation: Integers, widening: Floats) -> Floats:
    """The value of a loan at par once its continuous yield is `widening` higher, as a share of par.

    The loan earns too little by `widening` on its balance for as long as it runs.
    """
    force = np.log1p(rate)
    wider = force + widening
    level = _annuity(wider, years)
    x = wider * years
    small = abs(x) < 1e-4
    falling = years * np.where(small, 0.5 - x / 6, (1 - special.exprel(-x)) / np.where(small, 1, x))
    instalments = special.exprel(-x) / special.exprel(-force * years)
    choices = [amortisation == LINEAR, amortisation == ANNUITY]
    return np.select(choices, [1 - widening * falling, instalments], 1 - widening * level)
