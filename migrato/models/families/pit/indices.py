"""From the user's series, or the counts' own pooled rates, to standardised credit-cycle indices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from migrato.arrays import Floats, Integers
from migrato.data import Counts
from migrato.data.periods import parse
from migrato.errors import InputError, listing
from migrato.models.families.pit.cycle import FEWEST_VALUES
from migrato.models.families.pit.rates import KINDS, kinds_of, outcome_counts

POOLED = ("pooled default rate", "pooled exit rate")

_FLAT = 1e-9


@dataclass(frozen=True)
class Roles:
    """Which series is what. Each list of probabilities begins with its global index."""

    default: tuple[str, ...] = ()
    exit: tuple[str, ...] = ()
    macro: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.default, *self.exit, *self.macro)

    @property
    def pooled(self) -> bool:
        return self.default == POOLED[:1]

    @property
    def partner(self) -> Integers:
        """PD and exit indices pair up by their place in the lists, and macro series in order."""
        found = np.arange(len(self.names))
        macro = zip(self.macro[::2], self.macro[1::2], strict=False)
        for pair in (*zip(self.default, self.exit, strict=False), *macro):
            first, second = map(self.names.index, pair)
            found[first], found[second] = second, first
        return found

    @property
    def probabilities(self) -> list[list[int]]:
        """The places of the PD indices, and those of the exit indices."""
        return [[self.names.index(name) for name in group] for group in (self.default, self.exit)]

    def regressors(self, kind: str) -> Integers:
        """The indices in one kind of link. Macro series are in both."""
        return np.array([self.names.index(n) for n in (*getattr(self, kind), *self.macro)], int)

    def leader(self, kind: str) -> int | None:
        """The global probability index, which enters its link without the logit."""
        return self.names.index(getattr(self, kind)[0]) if getattr(self, kind) else None


def standardised(table: pd.DataFrame, roles: Roles) -> tuple[Floats, Floats, Floats]:
    """Section 2.1: logits, sectors orthogonalised on their global index, then mean 0 and sd 1.

    Returns the indices [time, index], and the mean and sd that each had.
    """
    if absent := [name for name in roles.names if name not in table]:
        raise InputError(f"there is no series {listing(absent)}; there are {listing(table, 20)}")
    if len(table) < FEWEST_VALUES:
        raise InputError(
            f"the credit-cycle indices have {len(table)} values, and their dynamics need "
            f"{FEWEST_VALUES}: give more periods, or monthly series as covariates"
        )
    columns: dict[str, Floats] = {}
    for name in roles.names:
        try:
            values = table[name].to_numpy(float)
        except (TypeError, ValueError):
            raise InputError(f"the index {name} must be one column of numbers") from None
        if not np.isfinite(values).all():
            missing = table.index[~np.isfinite(values)]
            raise InputError(f"the index {name} has no value for {listing(missing)}")
        if name not in roles.macro:
            if (wrong := (values <= 0) | (values >= 1)).any():
                raise InputError(
                    f"the index {name} must be a probability above 0 and below 1, and is "
                    f"{values[wrong][0]:g} in {table.index[wrong][0]}"
                )
            values = special.logit(values)
        if values.std() <= _FLAT * np.abs(values).max():
            raise InputError(f"the index {name} does not vary")
        columns[name] = values
    for group in (roles.default, roles.exit):
        for name in group[1:]:
            line = np.polynomial.Polynomial.fit(columns[group[0]], columns[name], 1)
            rest = columns[name] - line(columns[group[0]])
            if rest.std() <= _FLAT * columns[name].std():
                raise InputError(f"the index {name} adds nothing to the global one, {group[0]}")
            columns[name] = rest
    series = np.column_stack(list(columns.values()))
    return (series - series.mean(axis=0)) / series.std(axis=0), series.mean(0), series.std(0)


@dataclass(frozen=True)
class Scales:
    """What turns each index's mean over a period into a regressor with mean 0 and sd 1: [index]."""

    location: Floats
    spread: Floats
    mean: Floats
    sd: Floats

    def probability(self, index: int, value: Floats) -> Floats:
        return special.expit(self.location[index] + self.spread[index] * value)

    def level(self, index: int, value: Floats) -> Floats:
        """The regressor of a global index."""
        return (self.probability(index, value) - self.mean[index]) / self.sd[index]

    @classmethod
    def of(cls, roles: Roles, means: Floats, location: Floats, spread: Floats) -> Self:
        """From a sample of `means` [period, index]."""
        raw = means.copy()
        for kind in KINDS:
            if (at := roles.leader(kind)) is not None:
                raw[:, at] = special.expit(location[at] + spread[at] * means[:, at])
        return cls(location, spread, raw.mean(axis=0), raw.std(axis=0))

    def as_given(self, roles: Roles, series: Floats) -> Floats:
        """Series to simulate with. A sector's logit is the global one plus its own index."""
        values = self.location + self.spread * series
        for columns in roles.probabilities:
            values[:, columns[1:]] += values[:, columns[:1]]
            values[:, columns] = special.expit(values[:, columns])
        return values

    def as_indices(self, roles: Roles, given: Floats) -> Floats:
        """The inverse of `as_given`, for known parameters that come with their own scales."""
        values = given.copy()
        for columns in roles.probabilities:
            values[:, columns] = special.logit(values[:, columns])
            values[:, columns[1:]] -= values[:, columns[:1]]
        return (values - self.location) / self.spread

    def regressors(self, roles: Roles, means: Floats) -> Floats:
        found = (means - self.mean) / self.sd
        for kind in KINDS:
            if (at := roles.leader(kind)) is not None:
                found[:, at] = self.level(at, means[:, at])
        return found


@dataclass(frozen=True)
class Indices:
    """The indices of some counts. They end with the last period, and may start earlier."""

    roles: Roles
    table: pd.DataFrame
    """As given, with `steps` rows a period."""
    series: Floats
    """Standardised: [time, index]."""
    steps: int
    means: Floats
    """Of `series` in each of the counts' periods: [period, index]."""
    scales: Scales

    @classmethod
    def of(cls, roles: Roles, counts: Counts) -> Self:
        table, steps = (_pooled(counts), 1) if roles.pooled else _subperiods(counts, roles.names)
        try:
            series, location, spread = standardised(table, roles)
        except InputError as error:
            raise InputError(f"{counts.source}: {error}") from None
        periods = len(counts.periods)
        means = series[-periods * steps :].reshape(periods, steps, -1).mean(axis=1)
        if flat := [n for n, sd in zip(roles.names, means.std(axis=0), strict=True) if sd < _FLAT]:
            raise InputError(f"the index {listing(flat)} does not vary over the periods")
        return cls(roles, table, series, steps, means, Scales.of(roles, means, location, spread))

    def regressors(self, kind: str) -> pd.DataFrame:
        """[period, index] for one kind of link."""
        table = pd.DataFrame(self.scales.regressors(self.roles, self.means), None, self.roles.names)
        return table.iloc[:, self.roles.regressors(kind)]


def _pooled(counts: Counts) -> pd.DataFrame:
    """Half an event is added, so each rate has a logit. Gaps are interpolated there."""
    table = outcome_counts(counts).sum(axis=(1, 2))
    obligors, time = table.sum(axis=-1), np.arange(len(table))
    logits = special.logit((table[:, -2:].T + 0.5) / (obligors + 1))
    rates = [special.expit(np.interp(time, time[obligors > 0], x[obligors > 0])) for x in logits]
    return pd.DataFrame(np.transpose(rates), counts.periods, POOLED).iloc[
        :, : len(kinds_of(counts))
    ]


def are_dated(counts: Counts, names: Sequence[str]) -> bool:
    """Whether the counts keep each of these series by date. If not, only periods' values serve."""
    return counts.dated_covariates is not None and set(names) <= set(counts.dated_covariates)


def _subperiods(counts: Counts, names: Sequence[str]) -> tuple[pd.DataFrame, int]:
    """At the finest frequency that all the series have, up to monthly, as far back as all go."""
    assert counts.covariates is not None
    dated, months = counts.dated_covariates, round(12 * counts.period_years)
    if dated is None or not are_dated(counts, names):
        return counts.covariates[list(names)], 1
    parts = [_by_period(dated[name].dropna(), counts.periods, months) for name in names]
    steps = math.gcd(*(len(part[counts.periods[-1]]) for part in parts))
    labels = _unbroken(counts.periods, parts)
    columns = [
        np.concatenate([part[label].reshape(steps, -1).mean(axis=1) for label in labels])
        for part in parts
    ]
    return pd.DataFrame(np.transpose(columns), np.repeat(labels, steps), list(names)), steps


def _by_period(series: pd.Series, periods: Sequence[str], months: int) -> dict[str, Floats]:
    """Each period that the series covers whole. Daily and weekly values become monthly means."""
    groups = {str(label): part for label, part in series.groupby(level=0, sort=False)}
    sizes = {len(groups[period]) for period in periods}
    if len(sizes) == 1 and months % (size := min(sizes)) == 0:
        return {label: part.to_numpy() for label, part in groups.items() if len(part) == size}
    found = {}
    for label, part in groups.items():
        dates = part.index.get_level_values(1)
        means = part.groupby(12 * dates.year + dates.month).mean().to_numpy()
        if len(means) == months:
            found[label] = means
        elif label in periods or len(means) > months:
            # Periods that end within a month, or irregular dates: months are spaced by count.
            places = (np.arange(months * len(part)) // months).reshape(months, -1)
            found[label] = part.to_numpy()[places].mean(axis=1)
    return found


def _unbroken(periods: Sequence[str], parts: Sequence[dict[str, Floats]]) -> list[str]:
    """The periods, after as many earlier ones as every series covers without a break."""
    labels, earlier = list(periods), parse(periods[0]).shifted(-1)
    while all(str(earlier) in part for part in parts):
        labels.insert(0, str(earlier))
        earlier = earlier.shifted(-1)
    return labels
