"""Percent or fractions: putting a scenario's series into the units of its fitted history."""

import re
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd

from migrato.data.readers.units import has_word, says_percent
from migrato.data.series import Series
from migrato.errors import InputError, flag
from migrato.risk.scenarios.history import History

FAR_SDS = 6

_ABSURD = 10
"""No scenario goes to this many times the largest value on record."""
_CREDIBLE = 3
_TINY = 25
_SURELY_FRACTIONS = 0.25
"""A history that never passes this is not in percent."""

_DEVIATION = (
    r"(?<!standard_)(?<!std_)(?:deviations?|dev)|abweichung\w*|"
    "(from|vs|versus|against|below|above|over|relative_to|compared_(to|with))_(the_)?base(line)?"
)
_DEVIATION_HEADING = f"{_DEVIATION}|shocks?|delta|diff|difference"
_SHORT_RATES = (
    (4, "quarter", "q_?o?_?q|quarter_(on|over|to)_quarter|(previous|prior|preceding)_quarter"),
    (12, "month", "m_m|m_?o_?m|month_(on|over|to)_month|(previous|prior|preceding)_month"),
)
_ANNUALISED = r"(?<!not_)(?<!non_)(?<!un_)(?:annuali[sz]ed|annual_rates?|saar|ann|ar)"


def meaning_doubts(series: Series, history: History, scale: float = 1) -> list[str]:
    """Cautions where the file says that its numbers measure something else than the history.

    `scale` is what the numbers are multiplied by already.
    """
    heading = str(series.values.name or series.name)
    texts = [heading, *series.captions]
    named = replace(series, name=history.name)
    confirm = f"; if not, give {_advice(named, 1)}" * (scale == 1)
    doubts = []
    signs = [f"the file says '{_short(text)}'" for text in texts if has_word(text, _DEVIATION)]
    signs += [f"it is headed '{heading}'"] * has_word(heading, _DEVIATION_HEADING)
    signs += ["they are written with + signs"] * series.plus_signs
    if signs and not has_word(history.name, _DEVIATION_HEADING):
        doubts.append(
            f"the numbers for {history.name} are taken as its own values, but {signs[0]}. If they "
            f"are deviations from a baseline, add the baseline's values to them{confirm}"
        )
    for times, period, pattern in _SHORT_RATES:
        told = [t for t in texts if has_word(t, pattern) and not has_word(t, _ANNUALISED)]
        annual = any(has_word(text, _ANNUALISED) for text in texts) and told != [heading]
        if told and not annual and not has_word(history.name, pattern):
            doubts.append(
                f"'{_short(told[0])}' suggests rates over one {period}, which are not annualised "
                f"for you. If the fitted {history.name} is a yearly rate and these are not, give "
                f"{_advice(named, times * scale)}, which is near enough for small rates{confirm}"
            )
    return doubts


def _short(text: str) -> str:
    return re.sub(r"(?s)^(.{100}).{4,}", r"\1...", text)


def in_fitted_units(series: Series, history: History, typed: bool) -> tuple[Series, list[str]]:
    """The series in its history's units, and cautions. Values `typed` in code are never rescaled.

    The unit is taken from what the user said, from `%` signs, and from the sizes of the numbers.
    Where these leave a factor of 100 open, it is an error that names both readings.
    """
    written = series.values * (100 if series.percent_signs else 1)
    series = replace(series, values=written)
    if series.scale is not None:
        note = f"{series.name} is multiplied by {series.scale:g}, as asked."
        # A factor of 100 settles percent against fractions, and nothing else.
        doubts = meaning_doubts(series, history, series.scale) * (series.scale in (100, 0.01))
        return replace(series, values=written * series.scale, notes=(*series.notes, note)), doubts
    scale, reason = (1.0, "") if typed or not written.any() else _scale(series, history)
    found = replace(series, values=written * scale)
    cautions = [] if typed else meaning_doubts(series, history, scale)
    if reason:
        example = written.iloc[int(written.abs().argmax())]
        said = (
            f"{history.name} of {example:g}{'%' * series.percent_signs} is read as "
            f"{example * scale:g}, since {reason}"
        )
        if series.percent_signs and (history.percent_signs or _in_percent(history)):
            return replace(found, notes=(*found.notes, f"{said}.")), cautions
        other = _advice(series, 1 if scale < 1 else 0.01)
        cautions.append(f"{said}; if that is wrong, give {other}.")
    return found, cautions


def _in_percent(history: History) -> bool:
    named = says_percent(history.name) and history.values.abs().max() > 1
    return history.bundled or (named and not history.percent_signs)


def _range(history: History) -> str:
    return f"from {history.values.min():.4g} to {history.values.max():.4g}"


def _advice(series: Series, scale: float) -> str:
    return flag("--scenario-scale", f"{series.name}={scale:g}")


def _scale(series: Series, history: History) -> tuple[float, str]:
    """What to multiply the numbers as written by; and why, unless nothing suggests otherwise."""
    size, top = series.values.abs().max(), history.values.abs().max()
    signed = "the fitted history had % signs, and is held as fractions"
    looks = f"the fitted history runs {_range(history)}, which looks like "
    if series.percent_signs:
        if history.percent_signs:
            return 0.01, signed
        if _in_percent(history):
            return 1, "the fitted history is in percent"
        if size > _ABSURD * top or top < _SURELY_FRACTIONS:
            return 0.01, looks + "fractions"
        return (1, looks + "percent") if top > 1 else _ask(series, history, 0.01)
    if history.percent_signs:
        if size > _ABSURD * top or says_percent(series.values.name):
            return 0.01, signed
        return (1, "") if size <= _CREDIBLE * top else _ask(series, history, 0.01)
    if top < 1 and size > _CREDIBLE * top and says_percent(series.values.name):
        return (1, "") if says_percent(history.name) else (0.01, looks + "fractions")
    if top < 1 and size > _ABSURD * top:
        _ask(series, history, 0.01)
    if top > 1 and _is_tiny(series.values, history, _TINY):
        # Growth of 0.1 may well be meant. Growth of -0.04, or unemployment of 0.1, hardly is.
        fine = not np.allclose(series.values, series.values.round(1))
        if fine or not series.values.between(history.values.min(), history.values.max()).all():
            _ask(series, history, 100)
    return 1, ""


def _ask(series: Series, history: History, scale: float) -> NoReturn:
    mine, fitted = ("percent", "fractions") if scale < 1 else ("fractions", "percent")
    raise InputError(
        f"{series.source}: {series.name} runs from {series.values.min():g} to "
        f"{series.values.max():g}{'%' * series.percent_signs}, and in the fitted data "
        f"{_range(history)}. If the scenario is in {mine} and the fitted data in {fitted}, give "
        f"{_advice(series, scale)}; if their numbers are in one unit, give {_advice(series, 1)}"
    )


def _is_tiny(values: pd.Series, history: History, times: float) -> bool:
    """Far smaller than the history, unless that has spent long near zero, as interest rates do."""
    size, past = values.abs().max(), history.values.abs()
    return bool(0 < size < np.sqrt(np.mean(past**2)) / times and np.mean(past <= 2 * size) < 0.15)


def unit_doubts(lined: pd.Series, history: History, outsized: float) -> list[str]:
    """Periods' values far outside the history, or all small beside it, may be in other units.

    Small values that the history spans are in no doubt if the file's other scenarios, which are
    `outsized` times as large, are of the usual size.
    """
    past = history.values
    far = (lined - past.mean()).abs().max() > FAR_SDS * history.sd
    said = (
        f"{history.name} runs from {lined.min():.4g} to {lined.max():.4g}, and in the fitted data "
        f"{_range(history)}"
    )
    width = past.max() - past.min()
    remote = not lined.dropna().between(past.min() - width, past.max() + width).all()
    spanned = lined.dropna().between(past.min(), past.max()).all()
    if (far and remote) or _is_tiny(lined * (outsized if spanned else 1), history, _ABSURD):
        return [f"{said}: are the units the same?"]
    return [f"{said}, so the result is an extrapolation"] * bool(far)
