"""Which of a scenario's series is which of a fit's, and what to say of the others."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from migrato.data.readers.table import name_key
from migrato.data.readers.units import words
from migrato.data.series import Series
from migrato.errors import InputError, flag, listing
from migrato.inference.record import Fit
from migrato.risk.scenarios.history import History
from migrato.risk.scenarios.scenario import Scenario
from migrato.risk.scenarios.units import meaning_doubts

_BUNDLED_AS = ("realgdpgrowth", "usrealgdpgrowth")
_UNIT_WORDS = re.compile(r"_(in_)?(pct|percent|per_cent)$")
_ALIKE = 0.8


def match_series(
    scenario: Scenario, fit: Fit, offered: Sequence[str], histories: Mapping[str, History]
) -> tuple[dict[str, Series], list[str]]:
    """The scenario's series by the `offered` name that each gives; and cautions."""
    where = scenario.origin or scenario.series[0].source
    keys = {name_key(name): name for name in offered}
    found: dict[str, Series] = {}
    unused: list[Series] = []
    for series in scenario.series:
        plain = name_key(_UNIT_WORDS.sub("", words(series.name)))
        name = series.name if series.name in offered else keys.get(name_key(series.name))
        name = name or keys.get(plain)
        if name in found:
            raise InputError(f"{where}: '{series.name}' repeats '{found[name].name}'")
        if name is None:
            unused.append(series)
        else:
            found[name] = series

    cautions = []
    for name in [name for name in histories if histories[name].bundled and name not in found]:
        if same := next((s for s in unused if name_key(s.name) in _BUNDLED_AS), None):
            found[name] = same
            unused.remove(same)
            cautions.append(_as_bundled(same, name))
    if not unused:
        return found, cautions

    open_names = [name for name in offered if name not in found]
    asked = [series for series in unused if series.picked or scenario.ahead]
    fault = f"is not a series that this fit of {fit.name} responds to"
    can = f"a scenario can give {listing(offered, 20)}"
    if asked:
        raise InputError(f"{where}: '{asked[0].name}' {fault}; {can}")
    names = [series.name for series in unused]

    def beware(name: str, column: str) -> str:
        series = unused[names.index(column)]
        doubts = meaning_doubts(series, histories[name]) if name in histories else []
        return "".join(f". Mind the unit: {doubt}" for doubt in doubts)

    pairs = [(column, name) for column in names for name in open_names]
    if alike := [pair for pair in pairs if _likeness(*pair) >= _ALIKE]:
        column, name = max(alike, key=lambda pair: _likeness(*pair))
        ignored = ",".join(dict.fromkeys(column for column, _ in alike))
        rivals = [other for other, like in alike if like == name and other != column]
        also = f" (so does {listing(rivals)})" * bool(rivals)
        raise InputError(
            f"{where}: '{column}' {fault}, but looks like {name}{also}. If it is that, give "
            f"{_naming(name, column)}"
            + (f"; if not, give {flag('--ignore-columns', ignored)}" if found else f"; {can}")
            + beware(name, column)
        )
    missing = [name for name in open_names if name in histories]
    advice = ""
    if missing:
        column = max(names, key=lambda column: _likeness(column, missing[0]))
        advice = f" If one of them is {missing[0]}, say which, as in {_naming(missing[0], column)}"
        advice += beware(missing[0], column)
    if not found:
        rest = f", nor is {listing(names[1:], 3)}" * (len(names) > 1)
        refit = " For economic series to act, the model must be fitted with them as covariates"
        raise InputError(f"{where}: '{names[0]}' {fault}{rest}; {can}.{advice or refit}")
    cautions.append(
        f"only {listing(found, 20)} can act on this fit. These have no effect: "
        f"{listing(names, 20)}.{advice}"
    )
    return found, cautions


def _naming(name: str, column: str) -> str:
    return flag("--scenario-column", f"{name}={column}")


def _as_bundled(series: Series, name: str) -> str:
    said = f"'{series.name}' is taken as the fit's {name}, the bundled US real GDP growth"
    if series.months is None or series.months >= 12:
        return said
    return (
        f"{said}. That compares whole years, while a mean of annualised rates within a year shows "
        "a turn sooner and sharper; a fit on the scenario's own history avoids the difference"
    )


def _likeness(column: str, name: str) -> float:
    """From 0 to 1. A name with words added, or cut short, is alike; other digits are not."""
    first, second = name_key(column), name_key(name)
    spelling = SequenceMatcher(None, first, second).ratio()
    digits = [re.findall(r"\d+", key) for key in (first, second)]
    if all(digits) and digits[0] != digits[1]:
        return spelling / 2
    fewer, more = sorted((words(text).split("_") for text in (column, name)), key=len)
    shortened = all(any(_abbreviates(word, other) for other in more) for word in fewer)
    if shortened or sorted(first) == sorted(second):
        return _ALIKE + (1 - _ALIKE) * spelling
    return spelling


def _abbreviates(word: str, other: str) -> bool:
    short, full = sorted((word, other), key=len)
    return short == full or (len(short) >= 3 and full.startswith(short))
