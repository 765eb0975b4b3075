"""Whether a macroeconomic series leads the observed migration rates, or follows them."""

import numpy as np
import pandas as pd
from scipy import special

from migrato.arguments import check_count
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.observed.rates import Rates, annotated, check_periods
from migrato.errors import InputError

_FEWEST_SPARE = 4
"""Periods beyond a regression's number of coefficients."""


def _earlier(values: Floats, lag: int) -> Floats:
    return np.concatenate([np.full(lag, np.nan), values[: len(values) - lag]])


def _causality(effect: Floats, cause: Floats, lag: int) -> dict[str, float]:
    """What the cause, `lag` periods earlier, adds to a regression of the effect on its last value.

    With no lag, the cause's own last value is held fixed too, which makes the measure symmetric.
    """
    known = [np.ones(len(effect)), _earlier(effect, 1), *[_earlier(cause, 1)] * (lag == 0)]
    table = np.column_stack([*known, _earlier(cause, lag), effect])
    table = table[np.isfinite(table).all(axis=1)]
    periods, spare = len(table), len(table) - len(known) - 1
    found = dict.fromkeys(("partial_correlation", "statistic", "p_value"), np.nan)
    if spare >= _FEWEST_SPARE:
        table[:, 1:] -= table[:, 1:].mean(axis=0)
        table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)
        given, pair = table[:, :-2], table[:, -2:]
        left = pair - given @ np.linalg.lstsq(given, pair)[0]
        if (sizes := np.linalg.norm(left, axis=0)).min() > 1e-8:
            partial = float(left[:, 0] @ left[:, 1] / sizes.prod())
            unexplained = max(1 - partial**2, 1e-300)
            found = {
                "partial_correlation": partial,
                "statistic": -periods * np.log(unexplained),
                "p_value": special.betainc(spare / 2, 0.5, unexplained),
            }
    return found | {"periods": periods}


def lead_lag(counts: Counts, lags: int = 3, *, within: int | None = None) -> pd.DataFrame:
    """Causality between each covariate and each rate: Gagliardini and Gouriéroux's Table 15.

    `leader` is `series` or `rate`, whichever is taken `lag` periods earlier, or `neither` for the
    same period. `statistic` is Geweke's measure times the number of periods, χ²(1) in long samples.
    `p_value` is that of the F test, which suits short ones, and `q_value` allows for the number of
    tests by the false discovery rate.
    """
    from scipy import stats

    check_count("lags", lags, 1)
    check_periods(counts, f"lead-lag tests to lag {lags}", lags + 3 + _FEWEST_SPARE)
    if counts.covariates is None:
        raise InputError(
            f"{counts.source}: lead-lag tests need a macroeconomic series; give it with "
            "--covariates or counts.with_covariates(...)"
        )
    rates, rows = Rates.of(counts, within), []
    for name, column in counts.covariates.items():
        series = column.to_numpy(float)
        for labels, rate in zip(rates.labels.to_dict("records"), rates.values.T, strict=True):
            tests = [("neither", 0, rate, series)]
            tests += [("series", lag, rate, series) for lag in range(1, lags + 1)]
            tests += [("rate", lag, series, rate) for lag in range(1, lags + 1)]
            rows += [
                {"series": name, **labels, "leader": leader, "lag": lag}
                | _causality(effect, cause, lag)
                for leader, lag, effect, cause in tests
            ]
    table = pd.DataFrame(rows)
    tested = table["p_value"].dropna()
    adjusted = pd.Series(stats.false_discovery_control(tested), tested.index, dtype=float)
    table.insert(len(table.columns) - 1, "q_value", adjusted)
    notes = [
        *rates.notes,
        f"Among {len(tested)} tests some p-values are small by chance: go by the q-value.",
        *["A test is blank where too few periods are left, or a series does not vary in them."]
        * (len(tested) < len(table)),
    ]
    return annotated(table, counts, notes)
