"""A fit brought up to date with later periods."""

import warnings
from dataclasses import replace

from migrato.data import Counts
from migrato.data.joining import extended
from migrato.errors import InputError, MigratoWarning
from migrato.inference.fitting import Recipe, warm_start_of
from migrato.inference.record import Fit


def update(
    fit: Fit,
    counts: Counts,
    *,
    accept_revisions: bool = False,
    seed: int | None = None,
    draws: int | None = None,
    cores: int | None = None,
    backend: str | None = None,
) -> Fit:
    """The same model, by the same method, on a `fit`'s periods and the later ones of `counts`.

    `counts` may hold the later periods alone, or any of the earlier ones too. If those differ from
    the fit's they are refused, or with `accept_revisions` take their place.

    A fit by NUTS goes on from its own draws. Any other is made anew, as is one of format 1. The
    `seed`, `draws` and `backend` are the fit's unless given; they and `cores` are as for
    `migrato.fit`. `risk.changes` tells what moved.
    """
    if not isinstance(fit, Fit) or not isinstance(counts, Counts):
        raise InputError("update needs a Fit, and then Counts: use migrato.read(...).to_counts()")
    if fit.is_prior or not fit.is_estimated:
        raise InputError(f"these draws of {fit.name} were not fitted to data: use fit, not update")
    if fit.is_anchored:
        raise InputError("update the fit as it was before its anchor, and then anchor the result")
    if fit.model.borrows:
        raise InputError(
            "this fit borrows from a reference, which an update cannot bring up to date: fit all "
            "the portfolio's periods anew, with the reference"
        )
    given = {"seed": seed, "draws": draws, "cores": cores, "backend": backend}
    settings = {**Recipe.of(fit).settings, **{k: v for k, v in given.items() if v is not None}}
    whole = extended(fit.data, counts, accept_revisions)
    found = Recipe(fit.model, settings).fit(whole, warm_start_of(fit))
    if not found.verdict.converged:
        warnings.warn(found.cautions[0], MigratoWarning, stacklevel=2)
    return replace(found, settings={**found.settings, "updated_from": fit.data.periods[-1]})
