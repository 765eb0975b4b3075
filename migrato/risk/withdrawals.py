"""The two conventions for withdrawn ratings, between which lifetime PDs can differ twofold."""

import numpy as np

from migrato.arrays import Floats
from migrato.data import Counts
from migrato.inference.derived import structure
from migrato.inference.record import Fit

COMPETING = "Withdrawals compete with default: an obligor who leaves cannot default."
AT_OBSERVED_RATES = " They come at each rating's rate in the sample, which is taken as fixed."


def are_counted(counts: Counts) -> bool:
    return counts.withdrawn is not None and bool(counts.withdrawn.any())


def adjusted_note(counts: Counts) -> str:
    told = "PDs are adjusted for withdrawals: an obligor stays until it defaults."
    if counts.withdrawn is None or not are_counted(counts):
        return told
    share = counts.withdrawn.sum() / (counts.withdrawn.sum() + counts.cohorts.sum())
    return (
        f"{told} In the whole sample {share:.1%} left each period, so a table that keeps leavers "
        "in its cohorts, as S&P's does, shows lower cumulative rates."
    )


def share_at_risk(fit: Fit) -> float:
    """How much of its last period a withdrawn obligor counts for in the fit's default rates."""
    if fit.data.withdrawn_label in fit.model.outcomes(fit.data):
        return 1.0
    return 0.5 * (fit.model.reads_histories(fit.data) or "reads_histories" in fit.settings)


def observed_rates(fit: Fit) -> Floats:
    """[sector, from], with the model's sectors. One with nobody in a rating takes that of all."""
    assert fit.data.withdrawn is not None
    left = fit.data.withdrawn.sum(axis=0)
    started = left + fit.data.cohorts.sum(axis=0)
    pooled = left.sum(axis=0, keepdims=True) / np.maximum(started.sum(axis=0), 1)
    if structure(fit).sectors == 1:
        return pooled
    return np.where(started > 0, left / np.maximum(started, 1), pooled)


def competing(rows: Floats, rates: Floats, at_risk: float) -> Floats:
    """Add a column of withdrawals to [..., sector, from, to], after the last one, of defaults."""
    rated, default = np.split(rows, [-1], axis=-1)
    leaving = np.broadcast_to(rates[..., None], default.shape)
    default = np.minimum(default * (1 - (1 - at_risk) * leaving), 1 - leaving)
    rated = rated * (1 - leaving - default) / np.maximum(rated.sum(axis=-1, keepdims=True), 1e-300)
    return np.concatenate([rated, default, leaving], axis=-1)


def shared_out(rows: Floats, defaults_only: bool) -> Floats:
    """Condition on not leaving. Where everybody would leave, everybody stays put instead."""
    staying = np.eye(rows.shape[-1] - 1)[[0] if defaults_only else slice(rows.shape[-2])]
    kept = rows[..., :-1] + 1e-300 * staying
    return kept / kept.sum(axis=-1, keepdims=True)
