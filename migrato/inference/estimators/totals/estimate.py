"""Both estimators from totals, as one table."""

import warnings
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from migrato.arguments import check_choice, check_count, tails
from migrato.arrays import Floats
from migrato.data.totals import Totals
from migrato.errors import InputError, MigratoWarning, listing
from migrato.inference.estimators.totals.regression import NEW, Regression
from migrato.inference.nuts import posterior_of
from migrato.inference.settings import Settings
from migrato.inference.verdict import Verdict

_RESAMPLES = 200
_VAGUE = 0.25
"""A row is flagged if some probability in it has a 90% interval wider than this."""
_FEW_FOR_A_NORMAL = 5


def matrix_from_totals(
    totals: Totals,
    method: Literal["least-squares", "nuts"] = "least-squares",
    *,
    entry: Mapping[str, float] | None = None,
    within: int | None = None,
    interval: float = 0.9,
    draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """The mean one-period matrix as `from,to,mean,lower,upper,flag`, for independent periods.

    `least-squares` is the paper's two-step estimator, kept among probabilities, with bootstrap
    intervals. `nuts` is the posterior under the beta model, which also learns from how much the
    totals fluctuate, and estimates where new obligors start. `entry` gives those shares by rating
    if they are known. `within` rules out longer moves between ratings.
    """
    check_choice("the method", method, ("least-squares", "nuts"))
    if not isinstance(totals, Totals):
        raise InputError("an estimate from totals needs Totals: use migrato.data.read_totals(...)")
    if within is not None:
        check_count("within", within, 1)
    quantiles = tails(interval)
    settings = Settings(seed, 4, 1000 if draws is None else draws, 600, 0.95, None, progress)
    regression, verdict = Regression.of(totals, entry, within), Verdict()
    _check_size(regression, totals.source)
    notes = ["Each period's matrix is taken to be independent of the one before."]
    if method == "nuts":
        sampled, verdict = _posterior(regression, settings)
        matrix = sampled.mean(axis=0)
    else:
        regression = _for_least_squares(regression, totals, within, notes)
        matrix = regression.two_step(regression.ends)
        sampled = regression.resampled(matrix, np.random.default_rng(seed), draws or _RESAMPLES)
    if "defaults" not in totals.exits:
        notes.append("No defaults are given: any count as moves to a successor's rating.")
    if "withdrawals" in regression.outcomes:
        notes.append("Withdrawals are an outcome of their own, and are not shared out.")

    lower, upper = np.quantile(sampled, quantiles, axis=0)
    vague = np.ptp(np.quantile(sampled, [0.05, 0.95], axis=0), axis=0).max(axis=-1) > _VAGUE
    given = (np.array(regression.origins) == NEW) & (regression.entry is not None)
    flags = np.select(
        [~regression.allowed | given[:, None], not verdict.converged, vague[:, None], matrix == 0],
        ["assumed", "not converged", "weakly identified", "at the boundary"],
        "",
    )
    index = pd.MultiIndex.from_product(
        [regression.origins, regression.outcomes], names=["from", "to"]
    )
    columns = {"mean": matrix, "lower": lower, "upper": upper, "flag": flags}
    table = pd.DataFrame(
        {name: part.ravel() for name, part in columns.items()}, index
    ).reset_index()

    cautions = [] if verdict.converged else [str(verdict).partition(". ")[0] + ". Raise --draws."]
    if vague.any():
        rows = listing(np.array(regression.origins)[vague])
        cautions.append(
            f"The totals say little about the rows of {rows}: the mix of ratings varies too "
            "little. Ruling out long moves (--within) helps."
        )
    if method == "nuts" and regression.ends.mean(axis=0).min() < _FEW_FOR_A_NORMAL:
        cautions.append("Some outcome has so few obligors that a normal law for it is rough.")
    for caution in cautions:
        warnings.warn(f"{totals.source}: {caution}", MigratoWarning, stacklevel=2)
    table.attrs = {"notes": [*totals.notes, *notes], "cautions": [*totals.cautions, *cautions]}
    return table


def _check_size(regression: Regression, source: str) -> None:
    needed = len(regression.origins) + len(regression.outcomes) + 1
    if len(regression.starts) + 1 < needed:
        raise InputError(
            f"{source}: these states need totals for at least {needed} periods, and there are "
            f"{len(regression.starts) + 1}; merge ratings"
        )
    if empty := list(np.array(regression.origins)[~regression.starts.any(axis=0)]):
        raise InputError(f"{source}: nobody starts a period in {listing(empty)}; remove it")


def _for_least_squares(
    regression: Regression, totals: Totals, within: int | None, notes: list[str]
) -> Regression:
    """Entrants who replace defaulters move with the residuals, so they cannot be a regressor."""
    if regression.entry is not None:
        regression = regression.without_entrants()
    elif NEW in regression.origins:
        if within or (totals.entrants != totals.exits.sum(axis=1)).any():
            raise InputError(
                f"{totals.source}: obligors enter, and least squares cannot tell them from those "
                "who migrate; give their shares (--entry), or use the method nuts"
            )
        regression = regression.renewed()
        notes.append(
            "This is the renewed matrix: an obligor who leaves counts as moving to the rating of "
            "the one who replaces it. To separate the two, give --entry or use the method nuts."
        )
    if np.linalg.matrix_rank(regression.starts) < len(regression.origins):
        raise InputError(
            f"{totals.source}: some ratings keep a fixed ratio, so their rows cannot be told apart"
        )
    return regression


def _posterior(regression: Regression, settings: Settings) -> tuple[Floats, Verdict]:
    from migrato.inference.estimators.totals.graph import build_graph

    posterior, verdict = posterior_of(build_graph(regression), settings)
    return posterior["matrix"].to_numpy().reshape(-1, *regression.allowed.shape), verdict
