"""Predictive checks: does the data look like what the model produces?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from migrato.arguments import tails
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.diagnostics.replication import (
    Cycle,
    Replicates,
    recorded_events,
    replicate,
)
from migrato.errors import listing
from migrato.inference.derived import structure
from migrato.inference.needs import Need
from migrato.inference.record import Fit

FAILS_BELOW = 0.005
"""The tail probability at which a check fails. It is small because there are about twenty."""

type Statistic = tuple[str, Floats, Floats, tuple[str | None, str | None]]
"""A name, the data's value, the replicates', and what it means if the data's is low or high."""


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    table: pd.DataFrame
    """One row for each check. `p_value` is the share of replicates at least as extreme."""
    rates: pd.DataFrame
    """By cycle, kind, period and rating: the observed rate, its interval and its randomised PIT."""
    verdict: str
    """Where the model fails, in a sentence."""
    data: Counts

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all())

    def __repr__(self) -> str:
        return "\n".join(
            [self.verdict, self.table.to_string(index=False), *self.table.attrs["cautions"]]
        )


def _autocorrelation(series: Floats, seen: np.ndarray) -> Floats:
    """At lag one, where periods that are not `seen` are gaps."""
    centred = (series - series[..., seen].mean(axis=-1, keepdims=True)) * seen
    spread = (centred**2).sum(axis=-1)
    return (centred[..., 1:] * centred[..., :-1]).sum(axis=-1) / np.where(spread > 0, spread, 1)


def _statistics(found: Replicates, cycle: Cycle, shares: Floats) -> Iterator[Statistic]:
    counts = found.sample.fit.data
    cohorts, seen = counts.cohorts.sum(axis=1), counts.cohorts.any(axis=(1, 2))
    if cycle == "fitted":
        meaning = (
            "the counts are overdispersed: they stray from the fitted rates more than it allows"
        )
        yield (
            "dispersion (Pearson per cell)",
            found.pearson[:, 0],
            found.pearson[:, 1],
            (None, meaning),
        )
    for kind, events in recorded_events(counts).items():
        numbers, at_risk = found.events[kind], cohorts[:, events.ratings]
        if not at_risk.any():
            continue
        lower, upper = np.quantile(numbers, shares, axis=0, method="inverted_cdf")
        held = ((lower <= numbers) & (numbers <= upper))[:, at_risk > 0].mean(axis=-1)
        yield (
            f"{kind} counts inside their interval",
            held[0],
            held[1:],
            (f"its {kind} intervals are too narrow", None),
        )
        if cycle == "new":
            rates = numbers.sum(axis=-1) / np.maximum(at_risk.sum(axis=-1), 1)
            for name, values, meanings in (
                ("mean", rates[:, seen].mean(axis=-1), ("are too high", "are too low")),
                ("sd over time", rates[:, seen].std(axis=-1), ("vary too much", "vary too little")),
                (
                    "autocorrelation",
                    _autocorrelation(rates, seen),
                    ("persist too much", "persist too little"),
                ),
            ):
                low, high = (f"its {kind} rates {meaning}" for meaning in meanings)
                yield f"{kind} rate: {name}", values[0], values[1:], (low, high)
    if found.mobility is not None:
        mean, sd = found.mobility.mean(axis=-1), found.mobility.std(axis=-1)
        yield (
            "mobility: mean",
            mean[0],
            mean[1:],
            ("its ratings move too much", "its ratings move too little"),
        )
        yield (
            "mobility: sd over time",
            sd[0],
            sd[1:],
            ("its mobility varies too much", "its mobility varies too little"),
        )


def randomised_pit(draws: Any, actual: Any, rng: np.random.Generator) -> Floats:
    """The probability integral transform of counts, which is uniform for a right forecast."""
    return (draws < actual).mean(axis=0) + rng.random(actual.shape) * (draws == actual).mean(axis=0)


def _rates(found: Replicates, cycle: Cycle, shares: Floats) -> Iterator[pd.DataFrame]:
    counts, rng = found.sample.fit.data, found.sample.rng()
    for kind, events in recorded_events(counts).items():
        actual, numbers = found.events[kind][0], found.events[kind][1:]
        at_risk = counts.cohorts.sum(axis=1)[:, events.ratings]
        lower, upper = np.quantile(numbers, shares, axis=0, method="inverted_cdf")
        pit = randomised_pit(numbers, actual, rng)
        period, rating = np.nonzero(at_risk)
        values = {"observed": actual, "mean": numbers.mean(axis=0), "lower": lower, "upper": upper}
        labels = {
            "period": np.array(counts.periods)[period],
            "rating": np.array(events.labels)[rating],
        }
        columns = {
            name: value[period, rating] / at_risk[period, rating] for name, value in values.items()
        }
        yield pd.DataFrame(
            {"cycle": cycle, "kind": kind, **labels, **columns, "pit": pit[period, rating]}
        )


def predictive_checks(fit: Fit, *, interval: float = 0.9, draws: int | None = None) -> Checks:
    """Compare the data with replicates under the fitted cycle, and under new cycles.

    The first shows whether the model's factors can explain each period, and the second whether its
    dynamics are right. For prior checks, pass `diagnostics.prior(model, counts)`.
    """
    shares = np.array(tails(interval))
    cycles: list[Cycle] = ["fitted"] if structure(fit).has_path and not fit.is_prior else []
    if fit.gives(Need.DYNAMICS) or not cycles:
        cycles.append("new")
    rates: list[pd.DataFrame] = []
    rows, failures = [], []
    for cycle in cycles:
        found = replicate(fit, cycle, draws)
        rates += _rates(found, cycle, shares)
        for name, observed, replicated, meanings in _statistics(found, cycle, shares):
            sides = [(replicated <= observed).mean(), (replicated >= observed).mean()]
            p_value, meaning = min((p, m) for p, m in zip(sides, meanings, strict=True) if m)
            passed = bool(p_value >= FAILS_BELOW)
            failures += [meaning] * (not passed)
            rows.append(
                (name, cycle, np.mean(observed), *np.quantile(replicated, shares), p_value, passed)
            )

    table = pd.DataFrame(
        rows, columns=["check", "cycle", "observed", "lower", "upper", "p_value", "passed"]
    )
    by_rating = pd.concat(rates, ignore_index=True)
    table.attrs = by_rating.attrs = {"notes": [], "cautions": list(fit.cautions)}
    subject = f"The prior of {fit.name}" if fit.is_prior else fit.name
    if not failures:
        return Checks(
            table, by_rating, f"{subject} passes all {len(table)} predictive checks.", fit.data
        )
    reasons = "; ".join(dict.fromkeys(failures))
    verdict = f"{subject} fails {len(failures)} of {len(table)} predictive checks: {reasons}."
    return Checks(table, by_rating, verdict + _worst_rows(by_rating), fit.data)


def _worst_rows(rates: pd.DataFrame) -> str:
    """Name the rows whose intervals miss most often."""
    first = rates[rates["cycle"] == rates["cycle"].iloc[0]]
    missed = ~first["observed"].between(first["lower"], first["upper"])
    shares = missed.groupby([first["kind"], first["rating"]]).mean().nlargest(3)
    named = [
        f"{rating} {kind}s ({share:.0%} of periods)"
        for (kind, rating), share in shares.items()
        if share > 0.3
    ]
    return f" Its intervals miss most for {listing(named)}." if named else ""
