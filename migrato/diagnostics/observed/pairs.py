"""Joint migration probabilities and correlations, straight from the observed matrices."""

import numpy as np
import pandas as pd

from migrato.arguments import check_count, tails
from migrato.arrays import Floats
from migrato.data import Counts
from migrato.data.lengths import Length, whole_periods
from migrato.diagnostics.events import Events, Moves, event_pair
from migrato.diagnostics.moments import Moments, by_compounding
from migrato.diagnostics.observed.rates import annotated, at_most, check_counts, check_periods
from migrato.diagnostics.timing import horizon_note
from migrato.errors import InputError
from migrato.models.dynamics import diagonal_matrix

_RESAMPLES = 1000
_MOST_PAIRS = 10_000
_FEWEST_WINDOWS = 3


def observed_correlations(
    counts: Counts,
    kind: str = "default",
    *,
    horizon: Length = 1,
    within: int | None = None,
    moves: Moves | None = None,
    joint: bool = False,
    self_pairs: bool = False,
    interval: float = 0.9,
    seed: int = 0,
) -> pd.DataFrame:
    """`correlations` with no model, or `joint` probabilities: Gagliardini and Gouriéroux's 6.2.

    Products of observed rates are averaged over the periods, and put into eq. 12. Over a longer
    `horizon`, consecutive matrices are multiplied first. The paper squares a rating's rate, which
    pairs each obligor with itself and adds about 1 / obligors; that is done only with `self_pairs`.
    Its Tables 5 to 8 have `within=1`. Intervals resample blocks of periods.
    The horizon is a number of periods, or a length such as `2Y`.
    """
    check_count("the seed", seed, 0)
    check_counts(counts, "observed correlations")
    horizon, levels = whole_periods(horizon, counts.period_years), tails(interval)
    check_periods(counts, "observed correlations", horizon + _FEWEST_WINDOWS - 1)
    if within is not None and kind in ("default", "migration"):
        raise InputError(f"within limits upgrades and downgrades, and not the kind {kind}")
    if kind == "asset":
        raise InputError("assets are not observed; their correlations need a fit")
    if kind == "default" and counts.default is None:
        raise InputError(f"{counts.source} has no default state")
    first, second = (at_most(events, within) for events in event_pair(kind, counts, moves))
    if (pairs := len(first.labels) * len(second.labels)) > _MOST_PAIRS:
        raise InputError(f"{pairs:,} pairs are too many: name the moves")

    sums = _by_window(counts, first, second, horizon, self_pairs)
    windows = sums.shape[1]
    block = min(max(horizon, round(windows ** (1 / 3))), windows - 1)
    weights = np.vstack([np.ones(windows), _block_weights(windows, block, seed)])
    used, a, b, both = weights @ sums
    with np.errstate(invalid="ignore", divide="ignore"):
        a, b, both = (total / used for total in (a, b, both))
        moments = Moments(a, b, both - a * b)
        varies = a * (1 - a) * b * (1 - b) > 0
        values = both if joint else np.where(varies, moments.correlation(), np.nan)
    values[:, used[0] < _FEWEST_WINDOWS] = np.nan
    lower, upper = pd.DataFrame(values[1:]).quantile([*levels]).values

    index = pd.MultiIndex.from_product([first.labels, second.labels], names=["first", "second"])
    # Resampling one or two events would give an interval that looks exact.
    rare = (sums[1:3] > 0).sum(axis=1).min(axis=0) < _FEWEST_WINDOWS + horizon - 1
    lower, upper = (np.where(rare, np.nan, bound) for bound in (lower, upper))
    reasons = [used[0] < _FEWEST_WINDOWS, a[0] * b[0] == 0, rare]
    columns = {"mean": values[0], "lower": lower, "upper": upper, "periods": used[0].astype(int)}
    flag = np.select(reasons, ["too few periods", "never observed", "rarely observed"], "")
    notes = [
        *horizon_note(horizon, counts),
        "Each period counts equally, whatever its size.",
        f"The intervals resample blocks of {block} periods, and are too narrow where a few periods "
        "hold most of the variation.",
    ]
    if horizon > 1 and (counts.cohorts.sum(axis=1) < 2).any():
        notes.append("Obligors who pass through a nearly empty rating follow its pooled row.")
    return annotated(pd.DataFrame(columns | {"flag": flag}, index).reset_index(), counts, notes)


def _by_window(
    counts: Counts, first: Events, second: Events, horizon: int, self_pairs: bool
) -> Floats:
    """[4, window, pair]: one, and the chances of the first event, the second and both.

    All are zero where either rating starts with too few obligors to form a pair.
    """
    table = counts.moves.sum(axis=1)
    obligors, pooled = table.sum(axis=-1, keepdims=True), table.sum(axis=0)
    stays = np.eye(table.shape[-1])[np.arange(len(pooled)) * (not counts.defaults_only)]
    pooled = np.where(pooled.any(axis=-1, keepdims=True), pooled, stays)
    rows = np.where(obligors > 1, table, pooled)
    rows = rows / rows.sum(axis=-1, keepdims=True)
    # Two obligors drawn without replacement from the same row.
    weight = ((obligors > 1) & (not self_pairs)) / np.maximum(obligors - 1, 1)
    within = (rows[..., None] * rows[..., None, :] - diagonal_matrix(rows)) * weight[..., None]

    found = []
    for start in range(len(table) - horizon + 1):
        periods = range(start, start + horizon)
        if not table[periods].any(axis=(1, 2)).all():
            continue
        steps = [(rows[[period]], within[[period]]) for period in periods]
        pair = by_compounding(steps, first, second, counts.defaults_only)
        enough = obligors[start, :, 0] > 1
        parts = np.broadcast_arrays(1, pair.first, pair.second, np.maximum(pair.joint(), 0))
        used = np.outer(enough[first.ratings], enough[second.ratings]).ravel()
        found.append(np.reshape(parts, (4, -1)) * used)
    if len(found) < _FEWEST_WINDOWS:
        raise InputError(
            f"{counts.source}: gaps leave under {_FEWEST_WINDOWS} runs of {horizon} periods"
        )
    return np.stack(found, axis=1)


def _block_weights(windows: int, block: int, seed: int) -> Floats:
    """[resample, window]: how often each is taken by a circular block bootstrap."""
    starts = np.random.default_rng(seed).integers(windows, size=(_RESAMPLES, -(-windows // block)))
    taken = (starts[..., None] + np.arange(block)).reshape(_RESAMPLES, -1)[:, :windows] % windows
    return np.array([np.bincount(row, minlength=windows) for row in taken], float)
