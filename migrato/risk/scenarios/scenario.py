"""Scenarios as users state them, before they meet a fit."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from migrato.data.lengths import Length, in_years
from migrato.data.options import Source
from migrato.data.readers.table import name_key
from migrato.data.series import Series
from migrato.errors import InputError, listing
from migrato.inference.needs import Need
from migrato.risk.scenarios.files import read_paths

WEIGHTED = "weighted"
"""The label of the average over several scenarios."""

_WEIGHT_ROUNDING = 1.5e-3
_LENGTH = "a scenario's length"


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Something assumed about the periods ahead. `Scenario()` assumes nothing: the baseline.

    Whatever a scenario leaves open, and all that follows its end, takes the model's own course
    given the scenario, and so reverts to through the cycle.
    """

    name: str = "baseline"
    _: KW_ONLY
    weight: float | None = None
    series: tuple[Series, ...] = ()
    ahead: bool = False
    """The series are numbered from 1, the first period of the forecast."""
    return_period: float | None = None
    years: float = 1.0
    replayed: tuple[str, str] | None = None
    origin: str = ""
    """The file and rows that it came from."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a scenario's name is a text, and not {self.name!r}")
        if fault := self._fault():
            where = f" ({self.origin})" * bool(self.origin)
            raise InputError(f"scenario {self.name}{where}: {fault}")
        object.__setattr__(self, "years", in_years(self.years, _LENGTH))

    def _fault(self) -> str | None:
        weight, rare, replayed = self.weight, self.return_period, self.replayed
        if weight is not None and not (isinstance(weight, Real) and 0 <= weight <= 1):
            return f"a weight lies between 0 and 1, such as 0.3 or 30%, and is not {weight}"
        if rare is not None and not (isinstance(rare, Real) and 1 < rare <= 1e9):
            return f"one year in N needs an N above 1, up to a billion, not {rare}"
        if rare is None and self.years != 1:
            return "years is how long a return period's level is held, so it needs one"
        if not (isinstance(self.series, tuple) and all(isinstance(s, Series) for s in self.series)):
            return "give series with Scenario.path or read_scenarios"
        if replayed is not None and not (isinstance(replayed, tuple) and len(replayed) == 2):
            return "give periods to live through again with Scenario.replay"
        if bool(self.series) + (rare is not None) + (replayed is not None) > 1:
            return "give only one of series, a return period and periods to replay"
        return None

    @classmethod
    def path(
        cls, name: str = "scenario", *, weight: float | None = None, **series: Sequence[float]
    ) -> Self:
        """Values for the periods ahead, by the name of each of the `series`. NaN leaves one open.

        A covariate is in the units of its history. `cycle` fixes the whole cycle, in standard
        deviations, and `cycle_shift` adds so many to whatever the other series make of it.
        `weight` is the scenario's probability among several.
        """
        found = []
        for label, given in series.items():
            try:
                values = np.atleast_1d(np.asarray(given, float))
            except (TypeError, ValueError):
                values = np.array([np.nan])
            if values.ndim > 1 or np.isinf(values).any() or np.isnan(values).all():
                raise InputError(f"scenario {name}: {label} needs a list of finite numbers")
            numbered = pd.Series(values, np.arange(1, len(values) + 1)).dropna()
            found.append(Series(label, f"scenario {name}", numbered, None))
        return cls(name, weight=weight, series=tuple(found), ahead=True)

    @classmethod
    def one_in(
        cls, return_period: float, *, weight: float | None = None, years: Length = 1
    ) -> Self:
        """Hold the cycle, for `years`, at the level of the worst year in `return_period` years."""
        if not isinstance(return_period, Real):
            raise InputError(f"one year in N needs a number N, not {return_period!r}")
        lasting = in_years(years, _LENGTH)
        name = f"1-in-{return_period:g}" + f" for {lasting:g} years" * (lasting != 1)
        return cls(name, weight=weight, return_period=return_period, years=lasting)

    @classmethod
    def replay(
        cls, first: str | int, last: str | int | None = None, *, weight: float | None = None
    ) -> Self:
        """Live through fitted periods again: their factors, shocks and covariates."""
        name = f"replay {first}" + f" to {last}" * (last is not None)
        return cls(name, weight=weight, replayed=(str(first), str(first if last is None else last)))

    @property
    def needs(self) -> list[Need]:
        """What a fit must give for it, as far as that is known before its series are matched."""
        if self.replayed:
            return [Need.CYCLE]
        return [Need.CORRELATIONS] if self.return_period else []

    @property
    def is_baseline(self) -> bool:
        return not (self.series or self.return_period or self.replayed)

    def __repr__(self) -> str:
        weight = "" if self.weight is None else f", weight {self.weight:g}"
        series = f": {listing(s.name for s in self.series)}" if self.series else ""
        return f"Scenario {self.name}{weight}{series}"


type Scenarios = Scenario | Source | Sequence[Scenario | Source] | None
"""Scenarios, tables, files, or the texts that `read_scenarios` knows."""


def _from_text(text: str) -> Scenario | None:
    kind, _, rest = text.partition(":")
    try:
        if text == "baseline":
            return Scenario()
        if found := re.fullmatch(r"(?:1|one)-in-([\d.]+)", kind):
            return Scenario.one_in(float(found[1]), years=rest or 1)
        if kind == "cycle" and rest:
            return Scenario.path(f"cycle {rest}", cycle=[float(v) for v in rest.split(",")])
    except InputError:
        raise
    except ValueError:
        raise InputError(f"cannot read '{text}'; write 1-in-25 or cycle:-2,-1") from None
    if kind == "replay" and rest:
        first, _, last = rest.partition(":")
        return Scenario.replay(first, last or None)
    return None


def _from_source(
    source: Scenario | Source, columns: Mapping[str, str], **file_options: Any
) -> list[Scenario]:
    if isinstance(source, Scenario):
        return [source]
    if isinstance(source, str) and not os.path.isfile(source):  # noqa: PTH113
        if (named := _from_text(source)) is None:
            raise InputError(
                f"{source}: there is no such file; a scenario is a file, baseline, 1-in-25, "
                "cycle:-2,-1 or replay:2008:2009"
            )
        return [named]
    return [
        Scenario(path.name, weight=path.weight, series=path.series, origin=path.origin)
        for path in read_paths(source, columns, **file_options)
    ]


def read_scenarios(
    sources: Scenarios, weights: Sequence[float] | None = None, **file_options: Any
) -> list[Scenario]:
    """Scenarios from tables, files, or texts: `baseline`, `1-in-25`, `cycle:-2,-1`, `replay:A:B`.

    A table has `period` or `date` and one column per series, and may hold several scenarios under
    `scenario` and `weight`. `weights`, in the same order, replace those of the sources. One
    scenario alone counts in full, whatever weight it came with.

    Among the `file_options`, `columns` gives the column that holds a series of the fit, as
    `{"gdp": "Real GDP growth"}`. `scales` gives what a covariate's numbers, as written and without
    any `%`, must be multiplied by to be in the units of its history. The others are `sheet`,
    `date_format`, `decimal`, `separator`, `encoding` and `ignore_columns`.
    """
    columns, scales = (file_options.pop(name, None) or {} for name in ("columns", "scales"))
    several = sources if isinstance(sources, list | tuple) else [] if sources is None else [sources]
    found = [s for source in several for s in _from_source(source, columns, **file_options)]
    _check_columns(found, columns)
    found = _scaled(found, scales) or [Scenario()]
    names = [scenario.name for scenario in found]
    if repeated := {n for n in names if names.count(n) + (n == WEIGHTED and len(names) > 1) > 1}:
        raise InputError(f"the scenario name {listing(sorted(repeated))} is already in use")
    if weights is not None:
        if len(weights) != len(found):
            raise InputError(f"there are {len(weights)} weights for the scenarios {listing(names)}")
        found = [replace(s, weight=w, origin="") for s, w in zip(found, weights, strict=True)]
    if len(found) > 1 or weights is not None:
        _check_weights(found)
    return found


def _check_columns(scenarios: Sequence[Scenario], columns: Mapping[str, str]) -> None:
    picked = {series.name for s in scenarios for series in s.series if series.picked}
    if absent := [column for name, column in columns.items() if name not in picked]:
        raise InputError(f"no scenario has a column '{absent[0]}' with values{_having(scenarios)}")


def _having(scenarios: Sequence[Scenario]) -> str:
    names = dict.fromkeys(series.name for s in scenarios for series in s.series)
    return f"; there are {listing(names, 20)}" * bool(names)


def _scaled(scenarios: list[Scenario], scales: Mapping[str, float]) -> list[Scenario]:
    there = {name_key(series.name) for s in scenarios for series in s.series}
    for name, scale in scales.items():
        if name_key(name) not in there:
            raise InputError(f"no scenario has a series '{name}' to scale{_having(scenarios)}")
        if not (isinstance(scale, Real) and 0 < scale < math.inf):
            raise InputError(f"the scale of {name} is a positive number, such as 100, not {scale}")
    by_key = {name_key(name): scale for name, scale in scales.items()}

    def scaled(series: Series) -> Series:
        return replace(series, scale=by_key.get(name_key(series.name), series.scale))

    return [replace(s, series=tuple(map(scaled, s.series))) if scales else s for s in scenarios]


def _check_weights(scenarios: Sequence[Scenario]) -> None:
    weights = [s.weight for s in scenarios if s.weight is not None]
    if not weights:
        return
    if lacking := [s.name for s in scenarios if s.weight is None]:
        raise InputError(f"scenario {listing(lacking)} has no weight, and the others have")
    each = "; ".join(
        f"{s.name} {s.weight:g}" + f" ({s.origin})" * bool(s.origin) for s in scenarios
    )
    if not math.isclose(sum(weights), 1, abs_tol=_WEIGHT_ROUNDING):
        raise InputError(f"the scenarios' weights sum to {sum(weights):g}, not 1: {each}")
