"""Capital under Basel's internal-ratings-based approach."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.errors import InputError

CAPITAL_RATIO = 0.08

_CONFIDENCE = 0.999


def _fractions(given: ArrayLike, what: str) -> Floats:
    values = np.asarray(given, float)
    if not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{what} are fractions between 0 and 1")
    return values


@dataclass(frozen=True, kw_only=True)
class Basel:
    """The IRB formula of Basel II, without its 1.06 scaling. Basel III's `pd_floor` is 0.0005."""

    asset_class: Literal["corporate", "mortgage", "revolving", "retail"] = "corporate"
    pd_floor: float = 0.0003

    def __post_init__(self) -> None:
        check_choice(
            "the asset class", self.asset_class, ("corporate", "mortgage", "revolving", "retail")
        )
        # The maturity adjustment has a pole at a PD of about 0.000003.
        if not 1e-5 <= self.pd_floor < 1:
            raise InputError(f"the PD floor is at least 0.00001 and below 1, not {self.pd_floor:g}")

    def correlation(self, pd: ArrayLike) -> Floats:
        """The supervisory asset correlation."""
        pd = _fractions(pd, "PDs")
        if self.asset_class in ("mortgage", "revolving"):
            return np.full_like(pd, 0.15 if self.asset_class == "mortgage" else 0.04)
        least, most, decay = (
            (0.12, 0.24, 50) if self.asset_class == "corporate" else (0.03, 0.16, 35)
        )
        return most - (most - least) * np.expm1(-decay * pd) / np.expm1(-decay)

    def risk_weight(
        self, pd: ArrayLike, lgd: ArrayLike = 0.45, maturity: ArrayLike = 2.5
    ) -> Floats:
        """Risk-weighted assets per unit of exposure; capital is 8% of it. It is 0 at a PD of 1.

        Maturity counts from 1 to 5 years, and only for corporates.
        """
        pd, lgd, maturity = (
            _fractions(pd, "PDs"),
            _fractions(lgd, "LGDs"),
            np.asarray(maturity, float),
        )
        if not (maturity >= 0).all():
            raise InputError("a maturity is a number of years, zero or more")
        pd = np.maximum(pd, self.pd_floor)
        correlation = self.correlation(pd)
        shifted = special.ndtri(pd) + np.sqrt(correlation) * special.ndtri(_CONFIDENCE)
        capital = lgd * (special.ndtr(shifted / np.sqrt(1 - correlation)) - pd)
        if self.asset_class == "corporate":
            slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
            capital = capital * (1 + (np.clip(maturity, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
        return capital / CAPITAL_RATIO
