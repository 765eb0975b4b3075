"""Economic series, at any frequency, aligned to periods."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.periods import Period
from migrato.data.series import AGGREGATES, Series, aggregated
from migrato.errors import InputError, MigratoWarning, flag, listing

_PERIODS_A_SERIES = 5
_FEW_SERIES = 3


class Aligned(NamedTuple):
    """Covariates by period, at their finer dates if they have any, and how each was made."""

    by_period: pd.DataFrame
    dated: pd.DataFrame | None
    recipes: Mapping[str, Mapping[str, Any]]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]


def aligned_series(
    found: list[Series], labels: Sequence[str], aggregate: str, lag: int
) -> pd.DataFrame:
    """One value for each period in `labels`; NaN where a series does not wholly cover it."""
    if aggregate not in AGGREGATES:
        raise InputError(f"a covariate is aggregated by {listing(AGGREGATES)}, not '{aggregate}'")
    if not 0 <= lag <= 120:
        raise InputError(f"a covariate's lag is 0 to 120 periods, not {lag}")
    wanted = [period.shifted(-lag) for period in periods.parse_all(labels)]
    table = {s.name: [aggregated(s.within(p), aggregate) for p in wanted] for s in found}
    for series in found:
        for caution in series.straddling(wanted):
            warnings.warn(f"{series.source}: {caution}", MigratoWarning, stacklevel=2)
    return pd.DataFrame(table, pd.Index([str(label) for label in labels], name="period"))


def _refuse_missing(found: list[Series], aligned: pd.DataFrame) -> None:
    for series in found:
        if missing := list(aligned.index[aligned[series.name].isna()]):
            raise InputError(
                f"{series.source}: {series.name} does not cover {listing(missing)}"
                + _advice(aligned)
            )


def _advice(aligned: pd.DataFrame) -> str:
    """The flags that select the longest run of periods that every series covers."""
    covered = np.r_[False, aligned.notna().all(axis=1), False]
    starts, stops = np.flatnonzero(np.diff(covered)).reshape(-1, 2).T
    if not len(starts):
        return "; no period has every covariate"
    longest = (stops - starts).argmax()
    first = f" --first {aligned.index[starts[longest]]}" * bool(starts[longest] > 0)
    last = f" --last {aligned.index[stops[longest] - 1]}" * bool(stops[longest] < len(aligned))
    return f"; select the periods it covers with{first}{last}"


def _too_many(found: list[Series], length: int) -> list[str]:
    """A published file holds many series, which a short sample cannot tell apart."""
    room = max(length // _PERIODS_A_SERIES, _FEW_SERIES)
    if len(found) <= room or all(series.picked for series in found):
        return []
    return [
        f"All {len(found)} series are used, as none was picked. {length} periods cannot tell so "
        "many effects apart: some may get the wrong sign, and make a severe scenario look mild. "
        f"Pick a few, as with {flag('--covariate-columns', found[0].name)}."
    ]


def _changed_units(found: list[Series], aligned: pd.DataFrame) -> list[str]:
    """A series spliced from percentages and fractions is about 100 times as large on one side."""
    cautions = []
    for series in found:
        sizes = aligned[series.name].abs()
        sizes = sizes[sizes > 0]
        for cut in range(2, len(sizes) - 1):
            small, large = sorted([sizes.iloc[:cut], sizes.iloc[cut:]], key=np.median)
            apart = small.max() < min(large.min(), 1) and 50 < large.median() / small.median() < 200
            step = sizes.iloc[cut - 1 : cut + 1]
            if apart and step.max() > 25 * step.min():
                cautions.append(
                    f"{series.source}: {series.name} is typically {sizes.iloc[:cut].median():.3g} "
                    f"in size before {sizes.index[cut]}, and {sizes.iloc[cut:].median():.3g} from "
                    "then on. If it changes between percent and fractions there, write all alike."
                )
                break
    return cautions


def align(
    found: list[Series],
    labels: Sequence[str],
    aggregate: str,
    lag: int,
    standardise: bool,
    overlapping: bool,
) -> Aligned:
    """Make covariates of series, for periods that they must cover in full."""
    aligned = aligned_series(found, labels, aggregate, lag)
    _refuse_missing(found, aligned)
    cautions = list(dict.fromkeys(caution for series in found for caution in series.cautions))
    cautions += _too_many(found, len(labels)) + _changed_units(found, aligned)
    run = periods.parse_all(labels)
    cautions += [text for s in found for text in s.missing_codes(run[0].shifted(-lag), run[-1])]
    for caution in cautions:
        warnings.warn(caution, MigratoWarning, stacklevel=3)
    cautions += [caution for series in found for caution in series.straddling(run)]
    first = run[0]
    finer = [s for s in found if s.dated and s.months != first.months and not overlapping]
    dated = _by_period(finer, periods.parse(labels[-1]), lag) if finer else None
    notes = [note for series in found for note in series.notes]
    for series in found:
        how = f", the {aggregate} value in each period" * (series in finer)
        how += ", with 5% read as 0.05" * series.percent_signs
        notes.append(
            f"Covariate {series.name} from {series.source}{how}{f', lag {lag}' * (lag > 0)}."
        )
    centre, spread = pd.Series(0.0, aligned.columns), pd.Series(1.0, aligned.columns)
    if standardise:
        centre, spread = aligned.mean(), aligned.std(ddof=0)
        if constant := list(aligned.columns[aligned.nunique() == 1]):
            raise InputError(
                f"covariate {listing(constant)} is constant: it cannot be standardised"
            )
        aligned = (aligned - centre) / spread
        dated = None if dated is None else ((dated - centre) / spread)[dated.columns]
        notes += [f"Standardised {n}: less {centre[n]:.6g}, over {spread[n]:.6g}." for n in aligned]
    recipes = {
        series.name: {
            "aggregate": aggregate,
            "lag": int(lag),
            "centre": float(centre[series.name]),
            "spread": float(spread[series.name]),
            **({"percent_signs": True} if series.percent_signs else {}),
        }
        for series in found
    }
    if lag:
        later = periods.following(labels[-1], lag)
        spans = [run[-1].shifted(step) for step in range(1 - lag, 1)]
        for series in found:
            name = series.name
            ahead = pd.Series([aggregated(series.within(s), aggregate) for s in spans], later)
            ahead = (ahead.dropna() - centre[name]) / spread[name]
            recipes[name]["by_period"] = aligned[name].to_dict() | ahead.to_dict()
    return Aligned(aligned, dated, recipes, tuple(dict.fromkeys(notes)), tuple(cautions))


def _by_period(found: list[Series], last: Period, lag: int) -> pd.DataFrame:
    """Every value up to the last period, under the period that it serves after the lag."""
    table = pd.concat([series.values for series in found], axis=1, sort=True)
    table = table.loc[: pd.Timestamp(last.shifted(-lag).end)]
    run = [last]
    while run[-1].shifted(-lag).start >= table.index[0].date():
        run.append(run[-1].shifted(-1))
    run.reverse()
    ends = pd.DatetimeIndex([period.shifted(-lag).end for period in run])
    labels = np.array([str(period) for period in run])[ends.searchsorted(table.index)]
    return table.set_axis(
        pd.MultiIndex.from_arrays([labels, table.index], names=["period", "date"])
    )
