"""A portfolio's own notches, which a fit by letter grade cannot see."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from migrato.arrays import Floats, Integers
from migrato.data import agencies
from migrato.data.agencies import is_agency_scale
from migrato.data.options import ReadOptions
from migrato.data.readers.codes import ScaleError, encode
from migrato.data.scales import DEFAULT, listed_scale

_NOTCHED = re.compile(r"([A-Z]+)(?:(\+|1|\(HIGH\))|2?|(-|3|\(LOW\)))")


def places_of(codes: Sequence[str], states: Sequence[str], renamed: Mapping[str, str]) -> list[int]:
    """Each code's place among a fit's states; -1 if it is withdrawn. Others raise `ScaleError`."""
    options = ReadOptions(scale=tuple(states), default=tuple(states[-1:]), map=renamed)
    coding = encode(codes, options, lambda _: listed_scale(states[:-1], ""))
    places = {at: states.index(rating) for at, rating in enumerate(coding.ratings)}
    places[DEFAULT] = len(states) - 1
    return [places.get(coding.states[code], -1) for code in codes]


def place_of(code: str, states: Sequence[str], renamed: Mapping[str, str]) -> int:
    """The same for one code, with -1 for any that has no place."""
    try:
        return places_of([code], states, renamed)[0]
    except ScaleError:
        return -1


def with_notches(
    renamed: Mapping[str, str], codes: Sequence[str], states: Sequence[str]
) -> dict[str, str]:
    """A map in which notches follow their letter: A=BBB brings A+=BBB+ and A3=BBB-."""
    targets = {agencies.plain(old): new for old, new in renamed.items()}
    agency, found = agencies.likeliest(list(states[:-1])), dict(renamed)
    grades = {*map(agencies.plain, agency.grades)} if is_agency_scale(states[:-1]) else set()
    for code in codes:
        parts = _NOTCHED.fullmatch(agencies.undecorated(code))
        if agencies.plain(code) in targets or not parts or parts[1] not in targets:
            continue
        target = targets[parts[1]]
        if agencies.plain(target) in grades:
            notch = target + agency.modifiers[0 if parts[2] else 2 if parts[3] else 1]
            found[code] = notch if place_of(notch, states, {}) >= 0 else target
        elif code not in states:
            found[code] = target
    return found


class Notches(NamedTuple):
    """Each loan's notch today and at origination: [2, loan], NaN where it has none."""

    places: Floats
    """On the fit's scale, where BB+ lies a third of the way from BB to BBB."""
    ranks: Floats
    """On the agencies' 21 notches, or in steps of the fit's scale where `of_agency` is false."""
    of_agency: bool

    @classmethod
    def of(
        cls,
        codes: Integers,
        places: Mapping[str, int],
        renamed: Mapping[str, str],
        ratings: Sequence[str],
    ) -> Self:
        """`codes` [2, loan] point into `places`, which has each label's place among `ratings`."""
        live = {label: at for label, at in places.items() if 0 <= at < len(ratings)}
        ranks = between = {label: float(at) for label, at in live.items()}
        centres = np.array([agencies.rank(rating) for rating in ratings], float)
        if of_agency := is_agency_scale(ratings) and bool((np.diff(centres) > 0).all()):
            new = {agencies.plain(old): code for old, code in renamed.items()}
            own = {label: agencies.rank(new.get(agencies.plain(label), label)) for label in live}
            ranks = {k: float(centres[live[k]] if r is None else r) for k, r in own.items()}
            between = {
                k: float(np.interp(r, centres, range(len(centres)))) for k, r in ranks.items()
            }
        elif of_agency := is_agency_scale(list(live)):
            ranks = {label: float(agencies.rank(label) or 0) for label in live}
        tables = ([*(found.get(k, np.nan) for k in places), np.nan] for found in (ranks, between))
        by_rank, by_place = (np.array(table)[codes] for table in tables)
        return cls(by_place, by_rank, of_agency)
