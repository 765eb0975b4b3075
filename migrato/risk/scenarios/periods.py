"""Lining a scenario's series up with a forecast's periods, with nothing dropped unsaid."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from migrato.data import periods
from migrato.data.lengths import LONGEST_YEARS
from migrato.data.periods import Period
from migrato.data.series import Series, aggregated
from migrato.errors import InputError, flag, listing
from migrato.risk.scenarios.history import History

_SAME_SDS = 0.25
"""A value this near the fitted one repeats it: revisions of the data are of that size."""
_PART_SDS = 1.0
"""A part of a period, such as a scenario's jump-off quarter, strays this far from the whole."""


@dataclass
class Remarks:
    """What is to be said of a series. None names it, so that series can share a remark."""

    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def line_up(
    series: Series,
    now: Period,
    fitted: Sequence[str],
    history: History | None,
    ahead: bool,
    settled: Sequence[float] = (),
) -> tuple[pd.Series, Remarks]:
    """A value or NaN for each period after `now`, up to the last one given; and remarks.

    `fitted` are the fit's periods. A covariate gets the aggregate and lag of its `history`.
    With `ahead`, the series is numbered from the forecast's first period. `settled` are the
    values already known for the first periods, in the units of the history.
    """
    remarks = Remarks()
    aggregate, lag = (history.aggregate, history.lag) if history else ("mean", 0)
    series = _on_the_calendar(series, now, ahead, remarks)
    if series.dated and now.months:
        series = _no_coarser(_with_a_step(series, now), now.months, history, remarks)
    series.inside(now)  # Refuses dates against numbered periods, and the reverse.
    first, last = (_steps_after(now, series.values.index[end]) for end in (0, -1))
    if last > (LONGEST_YEARS * 12 // now.months + 1 if now.months else periods.MAX_PERIODS):
        raise InputError(f"{series.source}: {series.name} runs too far past {now}")
    if last + lag < 1:
        raise InputError(
            f"{series.source}: {series.name} covers no whole period after {now}, where the "
            f"forecast starts{_start_before(now.shifted(first + lag), fitted)}"
        )

    spans = [now.shifted(step) for step in range(1 - lag, last + 1)]
    values = [aggregated(series.inside(span), aggregate) for span in spans]
    lined = pd.Series(values, periods.following(now, len(spans)))
    remarks.cautions += series.straddling(spans) + _partly_given(series, spans, aggregate)
    if series.dated and series.months != now.months:
        rule = f"each period takes the {aggregate} of its values"
        if history is not None and history.is_share and now.months:
            remarks.cautions.append(
                f"{rule}, not their sum: each must be a rate over "
                f"{periods.describe_length(now.months)}, as the fit's are"
            )
        else:
            remarks.notes.append(rule)
    if history is not None:
        _review_the_settled(zip(spans, values, settled, strict=False), history, remarks)
    missing = [span for span, value in zip(spans, values, strict=True) if np.isnan(value)]
    if gaps := [span for span in missing if span not in spans[: len(settled)]]:
        told = remarks.notes if ahead and gaps[0] > now else remarks.cautions
        told.append(
            f"no value is given for {listing(gaps)}"
            + f", which the fit's lag of {lag} brings into the forecast" * (gaps[0] <= now)
            + ", so the model draws it to fit the rest"
        )
    if first + lag < 1:
        _review_the_past(series, now, fitted, history, remarks)
    return lined, remarks


def _review_the_settled(
    pairs: Iterable[tuple[Period, float, float]], history: History, remarks: Remarks
) -> None:
    """A scenario may restate a value that the lag has yet to bring in. Its own is then used."""
    far, near = list[str](), list[str]()
    for span, value, known in pairs:
        if (apart := abs(value - known)) > 1e-9 * history.sd:
            told = far if apart > _SAME_SDS * history.sd else near
            told.append(f"{value:.4g} in {span} replaces the known {known:.4g}")
    remarks.notes += [listing(near, 4)] * bool(near)
    if far:
        remarks.cautions.append(
            f"the scenario contradicts the fit's data: its {listing(far, 4)}. To forecast from "
            "what is known, leave that out of the scenario"
        )


def _steps_after(now: Period, time: pd.Timestamp | int) -> int:
    """The number of the period that holds `time`, where `now` is 0."""
    if not isinstance(time, pd.Timestamp):
        return int(time) - now.position
    step = -((now.position - Period.containing(time, 1).position) // (now.months or 1))
    return step + (time.day > now.day and now.shifted(step).end < time.date())


def _on_the_calendar(series: Series, now: Period, ahead: bool, remarks: Remarks) -> Series:
    """Give dates to periods that are counted from the forecast's start."""
    numbers = series.values.index
    if series.dated or not (ahead or now.months or numbers[0] == 1 <= numbers[-1] <= now.position):
        return series
    months = now.months and (series.numbered_months or now.months)
    one = replace(now, months=months)
    if not 1 <= numbers[0] <= numbers[-1] <= periods.MAX_PERIODS:
        raise InputError(f"{series.source}: periods ahead count from 1, which is {one.shifted(1)}")
    if months and numbers[-1] * months > 12 * (LONGEST_YEARS + 1):
        raise InputError(f"{series.source}: {series.name} runs too far past {now}")
    remarks.notes += [f"period 1 is taken to be {one.shifted(1)}"] * (not ahead)
    steps = [one.shifted(int(number)) for number in numbers]
    index = [pd.Timestamp(step.end) if months else step.position for step in steps]
    return replace(series, values=series.values.set_axis(index), months=months, labelled=True)


def _with_a_step(series: Series, now: Period) -> Series:
    """A few dates tell less of a series' frequency than a long history does."""
    assert now.months is not None
    if series.labelled:
        return series
    if series.months is not None:
        months = series.months if now.months % series.months == 0 else math.gcd(series.months, 12)
        return replace(series, months=months)
    day = series.values.index[0]
    around = now.shifted(_steps_after(now, day))
    at_an_end = (day.date() - around.start).days == 1 or (around.end - day.date()).days < 31
    return replace(series, months=now.months) if len(series.values) == 1 and at_an_end else series


def _no_coarser(series: Series, months: int, history: History | None, remarks: Remarks) -> Series:
    """Each of the fit's periods takes the value of the longer one that holds it."""
    own = series.months
    if own is None or own <= months or own % months:
        return series
    longer = [_period_of(day, own, series.labelled) for day in series.values.index]
    parts = [
        pd.Timestamp(replace(period, months=months).shifted(step).end)
        for period in longer
        for step in range(1 - own // months, 1)
    ]
    rule = (
        f"there is one value for every {periods.describe_length(own)}, such as {longer[0]}, and "
        f"each period of {periods.describe_length(months)} in it takes that value"
    )
    if history is None:
        remarks.notes.append(rule)
    else:
        remarks.cautions.append(
            f"{rule}. That suits levels and annualised rates; if the fitted series is a change "
            f"over {periods.describe_length(months)}, divide the scenario's by {own // months}"
        )
    values = series.values.repeat(own // months).set_axis(parts)
    return replace(series, values=values, months=months, labelled=True)


def _period_of(day: pd.Timestamp, months: int, labelled: bool) -> Period:
    """The first of a month opens a period, unless the month ends a calendar one; others end it."""
    if labelled:
        return Period.ending(day.date(), months)
    opens = day.day == 1 and day.month % months != 0
    return Period(Period.containing(day, 1).position + (months - 1) * opens, months)


def _lacking(series: Series, span: Period) -> list[Period]:
    """The series' own periods inside `span` that have no value."""
    assert series.months is not None
    assert span.months is not None
    end = replace(span, months=series.months)
    parts = [end.shifted(step) for step in range(1 - span.months // series.months, 1)]
    return [part for part in parts if series.inside(part).empty]


def _partly_given(series: Series, spans: list[Period], aggregate: str) -> list[str]:
    found = []
    for span in spans:
        given = series.inside(span)
        if given.empty or not series.within(span).empty:
            continue
        if series.months is None:
            cause = f"its values run from {given.index[0].date()} to {given.index[-1].date()}"
        else:
            lacking = _lacking(series, span)
            needed = {"first": lacking[0].start == span.start, "last": lacking[-1].end == span.end}
            if not needed.get(aggregate, True):
                continue
            cause = f"no value for {listing(lacking, 4)}"
        found.append(
            f"{span} is given only in part ({cause}), so the {aggregate} of what is given stands "
            "for the whole of it"
        )
    return found


def _start_before(period: Period, fitted: Sequence[str]) -> str:
    before = str(period.shifted(-1))
    return f"; to forecast from there, give {flag('--as-of', before)}" * (before in fitted)


def _review_the_past(
    series: Series, now: Period, fitted: Sequence[str], history: History | None, remarks: Remarks
) -> None:
    """Values from before the start change nothing, which is a loss unless they repeat the fit's."""
    lag = history.lag if history else 0
    served = [period for period in periods.parse_all(fitted) if period <= now]
    differing = {}
    for period in served:
        span = period.shifted(-lag)
        if (given := series.inside(span)).empty:
            continue
        if history is None:
            differing[period] = f"{given.mean():.4g} in {span}"
            continue
        value, known = aggregated(given, history.aggregate), _known(series, span, period, history)
        part = history.dated is None and bool(_partly_given(series, [span], history.aggregate))
        if abs(value - known) > (_PART_SDS if part else _SAME_SDS) * history.sd:
            when = f"{'a part of ' * part}{span}"
            differing[period] = f"{value:.4g} in {when}, where the fit has {known:.4g}"
    start = now.shifted(-lag)
    if differing:
        latest = list(differing.values())[-3:]
        remarks.cautions.append(
            f"values up to {start} lie before the forecast's start and have no effect, though they "
            f"include {'; '.join(latest)}{_start_before(_run_up(list(differing)), fitted)}"
        )
    else:
        remarks.notes.append(f"values up to {start} are history, and are not used")


def _run_up(found: list[Period]) -> Period:
    """Where the last unbroken run of these periods begins."""
    first = found[-1]
    while first.shifted(-1) in found:
        first = first.shifted(-1)
    return first


def _known(series: Series, span: Period, served: Period, history: History) -> float:
    """The fit's value, over just the parts of `span` that the series gives if it has those."""
    whole = float(history.values[str(served)])
    if history.dated is None or series.months is None:
        return whole
    fitted = replace(series, values=history.dated, months=None)
    values = fitted.inside(span)
    for part in _lacking(series, span):
        values = values.drop(fitted.inside(part).index)
    return whole if values.empty else aggregated(values, history.aggregate)
