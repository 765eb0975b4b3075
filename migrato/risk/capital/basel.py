"""Capital under Basel's internal-ratings-based approach."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from migrato.arguments import check_choice
from migrato.arrays import Floats
from migrato.errors import InputError

type AssetClass = Literal["corporate", "mortgage", "revolving", "retail"]

ASSET_CLASSES: tuple[AssetClass, ...] = ("corporate", "mortgage", "revolving", "retail")
CAPITAL_RATIO = 0.08
SMALL_FIRM_SALES = 50
"""In millions of euros a year."""

_CONFIDENCE = 0.999
_MOST_SALES = 1e6
_LEAST_SALES, _SMALL_FIRM_RELIEF, _FINANCIAL_MULTIPLIER = 5, 0.04, 1.25


class _Regime(NamedTuple):
    name: str
    scaling: float
    pd_floors: dict[str, float]
    lgd_floors: dict[str, float]
    """Those that hold whatever the collateral."""


_REGIMES = {
    "basel3": _Regime(
        "Basel III as finalised in 2017",
        1.0,
        dict.fromkeys(ASSET_CLASSES, 0.0005) | {"revolving": 0.001},
        {"mortgage": 0.05, "revolving": 0.5},
    ),
    "basel2": _Regime("Basel II", 1.06, dict.fromkeys(ASSET_CLASSES, 0.0003), {"mortgage": 0.1}),
}


class _RegimeFloor(float):
    """A floor that the user did not give, so that a copy for another class finds its own."""


def _fractions(given: ArrayLike, what: str) -> Floats:
    values = np.asarray(given, float)
    if not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{what} are fractions between 0 and 1")
    return values


@dataclass(frozen=True, kw_only=True)
class Basel:
    """The IRB formula under one regime."""

    regime: Literal["basel3", "basel2"] = "basel3"
    """Today's rules, or Basel II with its lower PD floor and its scaling by 1.06."""
    asset_class: AssetClass = "corporate"
    """`retail` is other retail, and `revolving` is qualifying revolving retail."""
    pd_floor: float | None = None
    """In place of the regime's: 0.0005 today (0.001 for `revolving`), 0.0003 under Basel II."""
    sales: float | None = None
    """A corporate borrower's yearly sales in millions of euros. Below 50, correlation falls."""
    large_financial: bool = False
    """A large or unregulated financial firm, whose correlation today's rules raise by a quarter."""

    def __post_init__(self) -> None:
        check_choice("the Basel regime", self.regime, tuple(_REGIMES))
        check_choice("the asset class", self.asset_class, ASSET_CLASSES)
        if self.pd_floor is None or isinstance(self.pd_floor, _RegimeFloor):
            usual = _RegimeFloor(_REGIMES[self.regime].pd_floors[self.asset_class])
            object.__setattr__(self, "pd_floor", usual)
        # The maturity adjustment has a pole at a PD of about 0.000003.
        if not 1e-5 <= self.floor < 1:
            raise InputError(f"the PD floor is at least 0.00001 and below 1, not {self.floor:g}")
        if self.sales is not None and not self.sales < _MOST_SALES:
            raise InputError(f"sales count in millions of euros, and cannot be {self.sales:g}")
        self._firms(None, None)

    @property
    def floor(self) -> float:
        """The least PD."""
        return float(self.pd_floor or 0)

    @property
    def lgd_floor(self) -> float:
        """The regime's least LGD whatever the collateral, or 0. `risk_weight` does not apply it."""
        return _REGIMES[self.regime].lgd_floors.get(self.asset_class, 0)

    def _firms(
        self, sales: ArrayLike | None, large_financial: ArrayLike | None
    ) -> tuple[Floats, np.ndarray]:
        sales = self.sales if sales is None else sales
        size = np.asarray(np.inf if sales is None else sales, float)
        financial = np.asarray(
            self.large_financial if large_financial is None else large_financial, bool
        )
        if not (size >= 0).all():
            raise InputError("sales are millions of euros a year, zero or more")
        if self.asset_class != "corporate" and (sales is not None or financial.any()):
            raise InputError(
                f"only corporates are adjusted as small or financial firms, not {self.asset_class}"
            )
        if self.regime == "basel2" and financial.any():
            raise InputError("Basel II has no multiplier for large financial firms")
        return size, financial

    def correlation(
        self,
        pd: ArrayLike,
        *,
        sales: ArrayLike | None = None,
        large_financial: ArrayLike | None = None,
    ) -> Floats:
        """The supervisory asset correlation at each `pd`.

        `sales` and `large_financial` replace this rule's own, and may differ by borrower. A large
        financial firm gets no relief for its sales.
        """
        pd, (size, financial) = _fractions(pd, "PDs"), self._firms(sales, large_financial)
        if self.asset_class in ("mortgage", "revolving"):
            return np.full_like(pd, 0.15 if self.asset_class == "mortgage" else 0.04)
        least, most, decay = (
            (0.12, 0.24, 50) if self.asset_class == "corporate" else (0.03, 0.16, 35)
        )
        usual = most - (most - least) * np.expm1(-decay * pd) / np.expm1(-decay)
        relief = np.interp(size, [_LEAST_SALES, SMALL_FIRM_SALES], [_SMALL_FIRM_RELIEF, 0])
        return np.where(financial, _FINANCIAL_MULTIPLIER * usual, usual - relief)[()]

    def risk_weight(
        self,
        pd: ArrayLike,
        lgd: ArrayLike = 0.45,
        maturity: ArrayLike = 2.5,
        *,
        sales: ArrayLike | None = None,
        large_financial: ArrayLike | None = None,
    ) -> Floats:
        """Risk-weighted assets per unit of exposure; capital is 8% of it. It is 0 at a PD of 1.

        `pd` is over one year, and `lgd` a fraction. `maturity` counts from 1 to 5 years, and only
        for corporates. `sales` and `large_financial` are as in `correlation`.
        """
        pd, lgd, maturity = (
            _fractions(pd, "PDs"),
            _fractions(lgd, "LGDs"),
            np.asarray(maturity, float),
        )
        if not (maturity >= 0).all():
            raise InputError("a maturity is a number of years, zero or more")
        pd = np.maximum(pd, self.floor)
        correlation = self.correlation(pd, sales=sales, large_financial=large_financial)
        shifted = special.ndtri(pd) + np.sqrt(correlation) * special.ndtri(_CONFIDENCE)
        capital = lgd * (special.ndtr(shifted / np.sqrt(1 - correlation)) - pd)
        if self.asset_class == "corporate":
            slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
            capital = capital * (1 + (np.clip(maturity, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
        return _REGIMES[self.regime].scaling * capital / CAPITAL_RATIO

    def __str__(self) -> str:
        regime = _REGIMES[self.regime]
        own = self.floor != regime.pd_floors[self.asset_class]
        return (
            f"{regime.name}: {self.asset_class}, with a PD floor of {100 * self.floor:g}%"
            + " in place of its own" * own
            + (f" and scaling by {regime.scaling:g}" if regime.scaling != 1 else " and no scaling")
        )
