"""Counts with later periods added, and what a new file changes in the earlier ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from migrato.data.counts import Counts, Exposure
from migrato.data.periods import describe_length, following
from migrato.errors import InputError, listing

_MANY = 10
"""So many obligors do not all leave a rating between one period and the next."""
_OUTDATED = ("Standardised ", "Kept periods ")
"""Notes that are no longer true of the joined counts, unless they are the old ones' units."""


def _check_alike(old: Counts, new: Counts) -> None:
    def refuse(fault: str, advice: str = "read it with the same flags") -> None:
        raise InputError(f"{new.source}: {fault}; {advice}, or fit the model anew")

    if (months := round(12 * new.period_years)) != round(12 * old.period_years):
        before = describe_length(round(12 * old.period_years))
        refuse(f"its periods last {describe_length(months)}, and the fit's {before}")
    in_order = [state for state in old.ratings if state in new.ratings] == [*new.ratings]
    if (
        not in_order
        or new.defaults_only != old.defaults_only
        or new.default not in (old.default, None)
    ):
        refuse(f"its states are {' '.join(new.states)}, and the fit's {' '.join(old.states)}")
    if not old.defaults_only:
        held = dict(zip(old.ratings, old.moves[-1].sum(axis=(0, 1)), strict=False))
        if lost := [r for r, n in held.items() if n >= _MANY and r not in new.ratings]:
            refuse(
                f"it has no rating {listing(lost)}, where {sum(held[r] for r in lost):,} obligors "
                f"ended {old.periods[-1]}, so it seems to be on another scale",
                "if they have all left, name the fit's ratings with --scale",
            )
    if old.sectors and (not new.sectors or set(new.sectors) - set(old.sectors)):
        have = listing(new.sectors) or "none"
        refuse(f"its sectors are {have}, and the fit's {listing(old.sectors)}")
    if set(new.covariate_names) != set(old.covariate_names):
        have, had = (listing(counts.covariate_names) or "none" for counts in (new, old))
        refuse(f"its covariates are {have}, and the fit's {had}", "give the same --covariates")
    for name in old.covariate_recipes.keys() & new.covariate_recipes.keys():
        for key in ("aggregate", "lag"):
            was, now = (counts.covariate_recipes[name].get(key) for counts in (old, new))
            if was != now:
                refuse(f"covariate {name} has the {key} {now}, and in the fit {was}")
    if old.exposure is not None and new.exposure is None:
        refuse("it holds counts, and the fit has dated histories", "give the histories")
    if old.dated_covariates is not None and new.dated_covariates is None:
        refuse("its covariates have one value a period, and the fit's have more")


def _in_units_of(old: Counts, new: Counts) -> dict[str, Any]:
    """The new covariates, standardised as the old were and not by their own mean and sd."""
    if new.covariates is None:
        return {}
    names = list(old.covariate_names)
    centres, spreads = (
        [
            pd.Series({n: counts.covariate_recipes.get(n, {}).get(key, usual) for n in names})
            for counts in (old, new)
        ]
        for key, usual in (("centre", 0.0), ("spread", 1.0))
    )
    scale, shift = spreads[1] / spreads[0], (centres[1] - centres[0]) / spreads[0]
    recipes = {}
    for name, recipe in new.covariate_recipes.items():
        recipes[name] = {**recipe, "centre": centres[0][name], "spread": spreads[0][name]}
        if "by_period" in recipe:
            known = {p: v * scale[name] + shift[name] for p, v in recipe["by_period"].items()}
            earlier = old.covariate_recipes.get(name, {}).get("by_period", {})
            recipes[name]["by_period"] = {**earlier, **known}
    dated = None if old.dated_covariates is None else new.dated_covariates
    return {
        "covariates": new.covariates[names] * scale + shift,
        "dated_covariates": None if dated is None else (dated * scale + shift)[dated.columns],
        "covariate_recipes": recipes,
    }


def _on_axes_of(old: Counts, new: Counts) -> Counts:
    """A file of a few periods may lack a rating or a sector, which then has no obligors."""
    new = new if old.sectors or not new.sectors else new.pooled()
    places = [
        np.arange(len(new.periods)),
        [old.sectors.index(sector) for sector in new.sectors] or [0],
        [old.ratings.index(rating) for rating in new.ratings],
    ]

    def placed(table: Any, like: Any, states: tuple[str, ...] = old.destinations) -> Any:
        found = np.zeros((len(table), *like.shape[1:]), like.dtype)
        ends = [[states.index(end) for end in new.destinations]] if table.ndim == 4 else []
        found[np.ix_(*places, *ends)] = table
        return found

    exposure = None
    if old.exposure is not None and new.exposure is not None:
        pairs = zip(vars(new.exposure).values(), vars(old.exposure).values(), strict=True)
        exposure = Exposure(*(placed(*pair) for pair in pairs))
    return replace(
        new,
        moves=placed(new.moves, old.moves),
        withdrawn=None if new.withdrawn is None else placed(new.withdrawn, old.cohorts),
        exposure=exposure,
        **{name: getattr(old, name) for name in ("ratings", "default", "sectors")},
        **_in_units_of(old, new),
    )


def _tables(counts: Counts) -> dict[str, Any]:
    """All that is by period, under the name that a user knows it by."""
    withdrawn = np.zeros_like(counts.cohorts) if counts.withdrawn is None else counts.withdrawn
    found: dict[str, Any] = {"counts": counts.moves, "withdrawals": withdrawn}
    if counts.exposure is not None:
        found |= {"moves": counts.exposure.events, "years at risk": counts.exposure.years_at_risk}
    if counts.covariates is not None:
        found |= {f"values of {n}": column.to_numpy() for n, column in counts.covariates.items()}
    return found


def _revisions(old: Counts, new: Counts, first: int) -> list[str]:
    found, earlier = [], _tables(old)
    for what, table in _tables(new).items():
        pairs = zip(new.periods, earlier[what][first:], table, strict=False)
        if differ := [p for p, was, now in pairs if not np.allclose(was, now, 1e-9, 1e-9)]:
            found.append(f"{what} in {listing(differ)}")
    return found


def _joined(old: Counts, new: Counts, first: int) -> Counts:
    """The old periods before `first`, all the new ones, and any old ones beyond those."""
    stop, earlier, later = first + len(new.periods), _tables(old), _tables(new)
    tables = {k: np.concatenate([v[:first], later[k], v[stop:]]) for k, v in earlier.items()}
    covariates, dated = new.covariates, new.dated_covariates
    if old.covariates is not None:
        covariates = pd.concat([old.covariates[:first], covariates, old.covariates[stop:]])
    if old.dated_covariates is not None and dated is not None:
        dated = dated.combine_first(old.dated_covariates).sort_index(level="date")
    has_withdrawals = old.withdrawn is not None or new.withdrawn is not None
    return replace(
        new,
        periods=(*old.periods[:first], *new.periods, *old.periods[stop:]),
        moves=tables["counts"],
        withdrawn=tables["withdrawals"] if has_withdrawals else None,
        withdrawn_label=(new if old.withdrawn is None else old).withdrawn_label,
        exposure=Exposure(tables["moves"], tables["years at risk"]) if "moves" in tables else None,
        covariates=covariates,
        dated_covariates=dated,
    )


def extended(old: Counts, new: Counts, accept_revisions: bool) -> Counts:
    """`old` is a fit's data. `new` may hold just the later periods, or any of the earlier too."""
    _check_alike(old, new)
    said, last = [], old.periods[-1]
    if old.periods[0] in new.periods[1:]:
        said.append(f"Its periods before {old.periods[0]}, where the fit starts, were left out.")
        new = replace(new.select(first=old.periods[0]), notes=new.notes)
    places = (*old.periods, *following(last, 1))
    if new.periods[0] not in places:
        raise InputError(
            f"{new.source}: it runs from {new.periods[0]} to {new.periods[-1]}, and the fit ends "
            f"in {last}; give data that holds every period from {places[-1]} on"
        )
    if absent := [x for x in (*old.states, *old.sectors) if x not in (*new.states, *new.sectors)]:
        said.append(f"It has no {listing(absent, 20)}, so nobody is taken to be or to end there.")
    new, first = _on_axes_of(old, new), places.index(new.periods[0])
    if (revised := _revisions(old, new, first)) and not accept_revisions:
        raise InputError(
            f"{new.source}: it differs from the fit's data, by its {'; '.join(revised)}. If it is "
            "read with the fit's flags and these are corrections, give --accept-revisions"
        )
    if not revised and not new.moves[len(old.periods) - first :].any():
        raise InputError(f"{new.source}: it has no counts after {last}, where the fit ends")
    if revised:
        said.append(f"It revised the earlier fit's {'; '.join(revised)}.")
        pairs = zip(new.periods, old.moves[first:], new.moves, strict=False)
        if erased := [period for period, was, now in pairs if was.any() and not now.any()]:
            said.append(f"It has no counts in {listing(erased)}, so the fit's were REMOVED.")
    joined = _joined(old, new, first)
    if (old.withdrawn is None) != (new.withdrawn is None) and first:
        said.append("Only some periods record withdrawals; the others are taken to have none.")
    is_whole = joined.periods == new.periods
    notes, cautions = (() if is_whole else own for own in (old.notes, old.cautions))
    sources = dict.fromkeys([new.source] if is_whole else [old.source, new.source])
    kept = (note for note in (*notes, *new.notes) if not note.startswith(_OUTDATED))
    standardised = (note for note in old.notes if note.startswith(_OUTDATED[0]))
    return replace(
        joined,
        source=" and ".join(sources),
        notes=(*dict.fromkeys(kept), *standardised),
        cautions=(
            *dict.fromkeys([*cautions, *new.cautions, *(f"{new.source}: {s}" for s in said)]),
        ),
    )
